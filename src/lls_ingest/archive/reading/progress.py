"""A follower's place in each daily file: where it begins, how it moves, and whether it still holds.

A compressed day has a place of its own, which begins where that of its plain file was. When all of it is
committed, that place becomes the size of the compressed file, so that it need not be unpacked again.
"""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from lls_ingest.archive.directory import is_compressed, plain_name
from lls_ingest.archive.reading.place import Mark, Place
from lls_ingest.archive.reading.position import Places, Position, PositionFile
from lls_ingest.archive.reading.watch import FILES_PER_ROUND, ArchiveWatch
from lls_ingest.formats.filenames import DailyFileName

_GONE_FILES_KEPT = 1000


class Progress:
    def __init__(
        self, watch: ArchiveWatch, path: Path | None, saved: Position | None, today: date, look_back_days: int
    ) -> None:
        self.given: Places = {}
        """Where reading has come to, in the files where that is not committed."""
        self._watch = watch
        self._file = PositionFile(path) if path else None
        self._moved: set[str] | None = None
        """What has to be saved, or `None` if nothing has."""
        self._committed, first_day = saved or Position({}, today)
        self._placed_before = list(self._committed)
        self._looks_back_to = today - timedelta(days=look_back_days)
        self._unverified: list[str] = []
        self._is_new = first_day is not None
        if first_day:  # One in the future is of version 1, begun under a clock that was ahead.
            self._pass_over_days_before(self._looks_back_to if first_day > today else first_day)

    def take_stock(self, names: list[str]) -> list[str]:
        """Of files that the watch sees for the first time, those that may hold something new."""
        files, lively = self._watch.files, self._watch.lively()
        for name in (name for name in names if is_compressed(name) and name not in self._committed):
            if not self._is_new and files[name].day < self._looks_back_to and files[name].day < self._first_placed_day:
                self.move(name, self.end_of_compressed(name))
        self._unverified[:0] = [name for name in names if name in self._committed and not is_compressed(name)]
        self.inherit_places(names)
        return [name for name in names if name in lively or is_compressed(name) or not self._is_at_end(name)]

    def place(self, name: str) -> Place:
        return self.given.get(name) or self._committed.get(name) or Place()

    def checked_place(self, name: str, file: BinaryIO) -> Place:
        place, plain = self.place(name), plain_name(name)
        rewrites = self._watch.rewrites[plain]
        if name == plain:
            return place.checked(file.fileno(), rewrites)
        places = [] if place.marks and not place.marks[-1].length else [place]  # The end of another file, by its size.
        places.append(self._committed.get(plain, Place()))
        return max((each.checked(file.fileno(), rewrites) for each in places), key=lambda each: each.offset)

    def move(self, name: str, place: Place) -> None:
        self._committed[name], self._moved = place, self._moved or set()
        self._moved.add(name)

    def save(self) -> None:
        if self._file and self._moved is not None:
            self._file.save(self._committed, self._moved)
        self._moved = None

    def _pass_over_days_before(self, first_day: date) -> None:
        """By size alone: reading years of files would hold up the start. `verify_some` catches up."""
        self._moved = set()
        self._watch.discover(everything=True)
        for name, daily in self._watch.files.items():
            if daily.day < first_day and name not in self._committed:
                size = self._watch.size(name)
                size -= 0 if daily.is_compressed else size % daily.layout.size
                self._committed[name] = Place((Mark(size),), self._watch.rewrites[name])

    @cached_property
    def _first_placed_day(self) -> date:
        """Compressed days before it are passed over: an earlier release kept no place in compressed days."""
        day = date.max
        for name in self._placed_before:
            with suppress(ValueError):
                day = min(day, DailyFileName.parse(name).day)
        return day

    def _is_at_end(self, name: str) -> bool:
        place = self.place(name)
        return (place.offset, place.rewrites) == (self._watch.size(name), self._watch.rewrites[name])

    def end_of_compressed(self, name: str) -> Place:
        return Place((Mark(self._watch.size(name)),))

    def unfinished_compressed(self, plain: str) -> set[str]:
        stem = plain.removesuffix("bin")
        names = (name for name in self._watch.files if name.startswith(stem) and name != plain)
        return {name for name in names if self.place(name) != self.end_of_compressed(name)}

    def inherit_places(self, names: Iterable[str]) -> None:
        """At once, because late frames may begin a new file under the plain name."""
        for name in names:
            if name not in self._committed and (place := self._committed.get(plain_name(name))):
                self.move(name, place)

    def verify_some(self) -> list[str]:
        """Holds some more places against their files, and names those replaced by others of the same size."""
        replaced = []
        self._unverified, names = self._unverified[:-FILES_PER_ROUND], self._unverified[-FILES_PER_ROUND:]
        for name in names:
            with suppress(OSError, KeyError), self._watch.files[name].path.open("rb") as file:
                place = self._committed[name]
                if place.checked(file.fileno(), self._watch.rewrites[name]) != place:
                    replaced.append(name)
                elif place.offset and not place.marks[-1].length:
                    self.move(name, place._replace(marks=(Mark.at(file.fileno(), place.offset),)))
        return replaced

    def forget_oldest_gone(self) -> None:
        """A file that is gone keeps its place for long, since it may be unpacked or moved back."""
        if not self._watch.undiscovered and len(self._committed) > len(self._watch.files) + 2 * _GONE_FILES_KEPT:
            for name in [name for name in self._committed if name not in self._watch.files][:-_GONE_FILES_KEPT]:
                del self._committed[name]
