"""Follows the daily files as they grow. The archive is the queue, so no reader can hold up ingest."""

import math
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Self

import numpy as np

from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.reading.place import Mark, Place
from lls_ingest.archive.reading.position import Places, Position, PositionFile, read_position
from lls_ingest.archive.reading.watch import FILES_PER_ROUND, ROUND_S, ArchiveWatch
from lls_ingest.formats.beijing import date_of, day_number
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.codec import decode_records, warn_of_guesses
from lls_ingest.formats.filenames import DailyFileName
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS
from lls_ingest.formats.records import Record
from lls_ingest.ingest.scanner import scan
from lls_ingest.stations.time_dialects import Period, TimeReader

POLL_S = 0.05
LOOK_BACK_DAYS = 31
_GONE_FILES_KEPT = 1000
_RECALLED_FRAMES = 4096


@dataclass(frozen=True)
class Delivery:
    """Whole frames from one daily file, as they are stored."""

    file: DailyFileName
    data: bytes = field(repr=False)
    _place: Place = field(repr=False)
    _frames: Frames = field(repr=False, compare=False)

    def __len__(self) -> int:
        return len(self.data) // LAYOUTS[self.file.kind].size

    def records(self) -> list[Record]:
        warn_of_guesses(self._frames)
        return decode_records(self._frames)


class ArchiveFollower:
    """Gives each frame at least once, whatever file it is appended to: over midnight, repairs, restarts and copies.

    `position` is the file in which it remembers how far it has come. Without one, or the first time, it starts
    at the beginning of the current Beijing day. It needs only to read `directory`.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str],
        position: str | os.PathLike[str] | None = None,
        *,
        centre: str | None = None,
        look_back_days: int = LOOK_BACK_DAYS,
        clock: Callable[[], float] = time.time,
    ) -> None:
        path = Path(position).absolute() if position else None
        self._file = PositionFile(path) if path else None
        self._watch = ArchiveWatch(Path(directory), centre, look_back_days)
        self._watch.changes()  # A directory that is not there is a mistake, not an empty archive.
        today = date_of(day_number(clock()))
        saved = self._load(path) if path else None
        self._committed, first_day = saved or Position({}, today)
        if saved and first_day and first_day > today:  # Version 1, begun under a clock that was ahead.
            first_day = today - timedelta(days=look_back_days)
        if first_day:
            self._pass_over_days_before(first_day)
        self._given: Places = {}
        """Where `poll` has come to, in the files where that is not committed."""
        self._unverified = [name for name in self._watch.files if name in self._committed]
        self._moved: set[str] | None = set() if first_day else None
        """What has to be saved, or `None` if nothing has."""
        self._chores_at = -math.inf
        self._times = TimeReader()
        self._has_read = False
        self._behind: dict[str, int] = {}
        self._unchecked: set[str] = set()
        lively = self._watch.lively()
        for name in self._watch.files:
            place = self._place(name)
            if name in lively or (place.offset, place.rewrites) != (self._watch.size(name), self._watch.rewrites[name]):
                self._unchecked.add(name)
        self._verify_some()
        self._begin()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Delivery]:
        """Waits for frames, without end. A delivery is committed when the next one is asked for."""
        while True:
            if (delivery := self.poll()) is None:
                time.sleep(POLL_S)
            else:
                yield delivery
                self.commit(delivery)

    def poll(self, max_frames: int = 4096) -> Delivery | None:
        """The next frames, the oldest day first, or `None` if there are none yet. It never waits."""
        self._look()
        for name in sorted(self._behind, key=lambda name: self._watch.files[name].day):
            # To the back of the queue, so that a day's two files take turns.
            self._behind[name] = self._behind.pop(name)
            with suppress(FileNotFoundError):
                if (delivery := self._read(name, max_frames)) is not None:
                    self._unchecked.add(name)
                    return delivery
        return None

    def commit(self, delivery: Delivery) -> None:
        """This delivery, and those from its file before it, will not come again."""
        name = str(delivery.file)
        self._move(name, delivery._place)
        if self._given.get(name) == delivery._place:
            del self._given[name]

    def rewind(self) -> None:
        """Everything that is not committed will come again."""
        self._unchecked.update(self._given)
        self._given.clear()
        self._watch.hurry()

    def lag_frames(self) -> int:
        """Frames in the archive that `poll` has not given yet."""
        self._look()
        return sum(self._behind.values())

    def close(self) -> None:
        """Saves the position, which otherwise happens once a second."""
        self._save()

    def _load(self, path: Path) -> Position | None:
        return read_position(path)

    def _begin(self) -> None:
        self._save()

    def _report_gone(self, name: str, frames: int) -> None:
        """A file has gone with frames that `poll` had not given."""

    def _pass_over_days_before(self, first_day: date) -> None:
        """By size alone: reading years of files would hold up the start. `_verify_some` catches up."""
        for name, daily in self._watch.files.items():
            if daily.day < first_day and name not in self._committed:
                size = self._watch.size(name)
                self._committed[name] = Place((Mark(size - size % daily.layout.size),), self._watch.rewrites[name])

    def _verify_some(self) -> None:
        """Holds some more places against their files, which may have been replaced by others of the same size."""
        self._unverified, names = self._unverified[:-FILES_PER_ROUND], self._unverified[-FILES_PER_ROUND:]
        for name in names:
            with suppress(OSError, KeyError), self._watch.files[name].path.open("rb") as file:
                place = self._committed[name]
                if place.checked(file.fileno(), self._watch.rewrites[name]) != place:
                    self._unchecked.add(name)
                elif place.offset and not place.marks[-1].length:
                    self._move(name, place._replace(marks=(Mark.at(file.fileno(), place.offset),)))

    def _place(self, name: str) -> Place:
        return self._given.get(name) or self._committed.get(name) or Place()

    def _move(self, name: str, place: Place) -> None:
        self._committed[name], self._moved = place, self._moved or set()
        self._moved.add(name)

    def _look(self) -> None:
        if (now := time.monotonic()) >= self._chores_at:
            self._chores_at = now + ROUND_S
            self._verify_some()
            with suppress(OSError):  # With a full disk it matters all the more that frames get out.
                self._save()
        self._unchecked.update(self._watch.changes())
        for name in list(self._unchecked):
            self._count_lag(name)
            self._unchecked.remove(name)

    def _count_lag(self, name: str) -> None:
        try:
            daily = self._watch.files[name]
            with daily.path.open("rb") as file:
                offset = self._place(name).checked(file.fileno(), self._watch.rewrites[name]).offset
                self._behind[name] = (os.fstat(file.fileno()).st_size - offset) // daily.layout.size
        except (KeyError, FileNotFoundError):
            self._forget_oldest_gone()
            if frames := self._behind.pop(name, 0):
                self._report_gone(name, frames)
        else:
            if not self._behind[name]:
                del self._behind[name]

    def _forget_oldest_gone(self) -> None:
        """A file that is gone keeps its place for long, since it may be unpacked or moved back."""
        if len(self._committed) > len(self._watch.files) + 2 * _GONE_FILES_KEPT:
            for name in [name for name in self._committed if name not in self._watch.files][:-_GONE_FILES_KEPT]:
                del self._committed[name]

    def _read(self, name: str, max_frames: int) -> Delivery | None:
        daily = self._watch.files[name]
        size = daily.layout.size
        with daily.path.open("rb") as file:
            place = self._place(name).checked(file.fileno(), self._watch.rewrites[name])
            offset, wanted = place.offset, (max_frames + 1) * size - 1
            if not self._has_read:
                self._recall_dialects(daily, file.fileno(), offset)
            while True:
                block = os.pread(file.fileno(), wanted, offset)
                if found := self._frames_in(daily, block):
                    frames, stop = found
                    place = self._given[name] = place.advanced(file.fileno(), offset + stop)
                    return Delivery(DailyFileName.parse(name), frames.rows.tobytes(), place, frames)
                if len(block) < wanted:
                    return None  # Damage at the very end is the daemon's to repair.
                offset += wanted - size + 1

    def _recall_dialects(self, daily: DailyFile, descriptor: int, offset: int) -> None:
        """From the frames before the place at which reading goes on."""
        self._has_read = True
        if size := min(offset, _RECALLED_FRAMES * daily.layout.size):
            self._frames_in(daily, os.pread(descriptor, size, offset - size))

    def _frames_in(self, daily: DailyFile, block: bytes) -> tuple[Frames, int] | None:
        """The good frames, and where the last of them ends."""
        for found in scan(block, np.array([len(block)]), np.array([True]), NO_CHECKSUM).found:
            if found.frames.layout is daily.layout:
                frames, is_good = self._times.read_stored(found.frames, Period.of(daily.day))
                if is_good.any():
                    return frames.where(is_good), int(found.offsets[is_good][-1]) + daily.layout.size
        return None

    def _save(self) -> None:
        if self._file and self._moved is not None:
            self._file.save(self._committed, self._moved)
        self._moved = None
