"""Follows the daily files as they grow. The archive is the queue, so no reader can hold up ingest."""

import math
import os
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import BinaryIO, Self

import numpy as np

from lls_ingest.archive.directory import DailyFile, day_digits, plain_name
from lls_ingest.archive.reading.place import Place
from lls_ingest.archive.reading.position import Position, read_position
from lls_ingest.archive.reading.progress import Progress
from lls_ingest.archive.reading.unpacked import UnpackedDay
from lls_ingest.archive.reading.watch import ROUND_S, ArchiveWatch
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
_RECALLED_FRAMES = 4096
_UNPACKING_S = 0.5
"""After this long, a look leaves further compressed files to the next."""


@dataclass(frozen=True)
class Delivery:
    """Whole frames from one daily file, as they are stored."""

    file: DailyFileName
    data: bytes = field(repr=False)
    _place: Place = field(repr=False)
    _frames: Frames = field(repr=False, compare=False)
    _stored_as: str = field(repr=False, compare=False)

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

    _is_gradual = False
    """Whether files before `look_back_days` are left for later looks. `poll` may then give `None` before they come."""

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
        self._watch = ArchiveWatch(Path(directory), centre, look_back_days, is_gradual=self._is_gradual)
        self._watch.changes()  # A directory that is not there is a mistake, not an empty archive.
        today = date_of(day_number(clock()))
        saved = self._load(path) if path else None
        self._progress = Progress(self._watch, path, saved, today, look_back_days)
        self._unpacked = UnpackedDay()
        self._chores_at = -math.inf
        self._times = TimeReader()
        self._has_read = False
        self._behind: dict[str, int] = {}
        self._unchecked = set(self._progress.take_stock(sorted(self._watch.files, key=day_digits)))
        self._unchecked.update(self._progress.verify_some())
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
        for name in sorted(self._behind, key=self._turn):
            # To the back of the queue, so that a day's two files take turns.
            self._behind[name] = self._behind.pop(name)
            with suppress(FileNotFoundError):
                if (delivery := self._read(name, max_frames)) is not None:
                    self._unchecked.add(name)
                    return delivery
        return None

    def commit(self, delivery: Delivery) -> None:
        """This delivery, and those from its file before it, will not come again."""
        self._commit(delivery._stored_as, delivery._place)

    def _commit(self, name: str, place: Place) -> None:
        self._progress.move(name, place)
        if self._progress.given.get(name) == place:
            del self._progress.given[name]
            self._unchecked.add(name)

    def rewind(self) -> None:
        """Everything that is not committed will come again."""
        self._unchecked.update(self._progress.given)
        self._progress.given.clear()
        self._watch.hurry()

    def lag_frames(self) -> int:
        """Frames in the archive that `poll` has not given yet."""
        self._look()
        return sum(self._behind.values())

    def close(self) -> None:
        """Saves the position, which otherwise happens once a second."""
        self._unpacked.close()
        self._progress.save()

    def _load(self, path: Path) -> Position | None:
        return read_position(path)

    def _begin(self) -> None:
        self._progress.save()

    def _report_gone(self, name: str, frames: int) -> None:
        """A file has gone with frames that `poll` had not given."""

    def _report_unreadable(self, problem: str) -> None:
        """A compressed day cannot be read to its end."""
        warnings.warn(problem, stacklevel=2)

    def _turn(self, name: str) -> tuple[date, bool, str]:
        """A day's compressed files come before its late frames, and one after the other: only one is kept unpacked."""
        daily = self._watch.files[name]
        return daily.day, not daily.is_compressed, name if daily.is_compressed else ""

    def _look(self) -> None:
        if (now := time.monotonic()) >= self._chores_at:
            self._chores_at = now + ROUND_S
            self._unchecked.update(self._progress.verify_some())
            with suppress(OSError):  # With a full disk it matters all the more that frames get out.
                self._progress.save()
        if changed := self._watch.changes():
            self._progress.inherit_places(changed)
            self._unchecked.update(changed)
        if self._watch.undiscovered:
            self._unchecked.update(self._progress.take_stock(self._watch.discover()))
        for name in list(self._unchecked):
            daily = self._watch.files.get(name)
            if not daily or not daily.is_compressed:
                self._count_lag(name)
            elif time.monotonic() - now < _UNPACKING_S:
                self._count_compressed_lag(name, daily)
            else:
                continue
            self._unchecked.discard(name)

    def _count_lag(self, name: str) -> None:
        try:
            daily = self._watch.files[name]
            with daily.path.open("rb") as file:
                self._note_lag(name, file, self._progress.checked_place(name, file))
        except (KeyError, FileNotFoundError):
            self._progress.forget_oldest_gone()
            others = self._progress.unfinished_compressed(name)
            self._unchecked |= others
            if (frames := self._behind.pop(name, 0)) and not others:
                self._report_gone(name, frames)

    def _count_compressed_lag(self, name: str, daily: DailyFile) -> None:
        self._behind.pop(name, None)
        if self._progress.place(name) == self._progress.end_of_compressed(name):
            return
        try:
            content = self._unpacked.content_of(daily)
            is_copy = self._unpacked.is_copy_of_plain(daily)
        except OSError as error:  # The other days must still get out.
            if daily.path.exists():
                self._report_unreadable(f"{daily.path} cannot be unpacked: {error.strerror}")
            return
        self._note_lag(name, content, self._progress.checked_place(name, content))
        if is_copy and (name in self._behind or self._unpacked.problem):
            self._behind.pop(name, None)  # It is looked at again when the plain file goes.
        elif name not in self._behind and name not in self._progress.given:
            if self._unpacked.problem:
                self._report_unreadable(self._unpacked.problem)
            else:
                self._progress.move(name, self._progress.end_of_compressed(name))
        if name not in self._behind and name not in self._progress.given:
            self._unpacked.close()

    def _note_lag(self, name: str, file: BinaryIO, place: Place) -> None:
        self._behind[name] = (os.fstat(file.fileno()).st_size - place.offset) // self._watch.files[name].layout.size
        if not self._behind[name]:
            del self._behind[name]

    def _open(self, daily: DailyFile) -> AbstractContextManager[BinaryIO]:
        return nullcontext(self._unpacked.content_of(daily)) if daily.is_compressed else daily.path.open("rb")

    def _read(self, name: str, max_frames: int) -> Delivery | None:
        daily = self._watch.files[name]
        size = daily.layout.size
        with self._open(daily) as file:
            place = self._progress.checked_place(name, file)
            offset, wanted = place.offset, (max_frames + 1) * size - 1
            if not self._has_read:
                self._recall_dialects(daily, file.fileno(), offset)
            while True:
                block = os.pread(file.fileno(), wanted, offset)
                if found := self._frames_in(daily, block):
                    frames, stop = found
                    place = self._progress.given[name] = place.advanced(file.fileno(), offset + stop)
                    return Delivery(DailyFileName.parse(plain_name(name)), frames.rows.tobytes(), place, frames, name)
                if len(block) < wanted:
                    if daily.is_compressed and name not in self._progress.given:
                        self._progress.move(name, place.advanced(file.fileno(), offset + len(block)))
                        self._unchecked.add(name)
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
