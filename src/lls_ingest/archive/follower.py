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

from lls_ingest.archive.directory import DailyFile, daily_files_in
from lls_ingest.archive.position import Place, Position, read_position
from lls_ingest.archive.state import save_state
from lls_ingest.formats.beijing import date_of, day_number
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.codec import decode_records
from lls_ingest.formats.filenames import DailyFileName
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS
from lls_ingest.formats.records import Record
from lls_ingest.ingest.scanner import scan

POLL_S = 0.05
LOOK_BACK_DAYS = 31
_SURVEY_S = 1.0
_SAVE_S = 1.0
_BUSY_FILES = 4


@dataclass(frozen=True)
class Delivery:
    """Whole frames from one daily file, as they are stored."""

    file: DailyFileName
    data: bytes = field(repr=False)
    _place: Place = field(repr=False)

    def __len__(self) -> int:
        return len(self.data) // LAYOUTS[self.file.kind].size

    def records(self) -> list[Record]:
        layout = LAYOUTS[self.file.kind]
        return decode_records(Frames.from_rows(layout, layout.rows(self.data)))


class ArchiveFollower:
    """Gives each frame at least once: over midnight, late frames in earlier days, repairs and restarts.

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
        self._root = Path(directory)
        self._path = Path(position).absolute() if position else None
        self._centre = centre
        self._look_back_days = look_back_days
        self._files: list[DailyFile] = []
        self._listed_version: tuple[int, int] | None = None
        self._surveyed_at = self._saved_at = -math.inf
        self._behind: dict[DailyFile, int] = {}
        saved = read_position(self._path) if self._path else None
        self._committed = saved or self._start_of(date_of(day_number(clock())))
        self._cursor = dict(self._committed.files)
        self._is_saved = saved is not None
        self._save()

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
        for daily in sorted(self._behind, key=lambda each: each.day):
            # To the back of the queue, so that a day's two files take turns.
            self._behind[daily] = self._behind.pop(daily)
            with suppress(FileNotFoundError):
                if (delivery := self._read(daily, max_frames)) is not None:
                    return delivery
        return None

    def commit(self, delivery: Delivery) -> None:
        """This delivery, and those from its file before it, will not come again."""
        self._committed.files[str(delivery.file)] = delivery._place
        self._is_saved = False

    def rewind(self) -> None:
        """Everything that is not committed will come again."""
        self._cursor, self._surveyed_at = dict(self._committed.files), -math.inf

    def lag_frames(self) -> int:
        """Frames in the archive that `poll` has not given yet."""
        self._look()
        return sum(self._behind.values())

    def close(self) -> None:
        """Saves the position, which otherwise happens once a second."""
        self._save()

    def _start_of(self, today: date) -> Position:
        position = Position(first_day=today - timedelta(days=self._look_back_days))
        self._root.stat()  # A directory that is not there is a mistake, not an empty archive.
        for daily in daily_files_in(self._root, self._centre):
            if position.first_day <= daily.day < today:
                position.files[daily.path.name] = Place.at_end_of(daily)
        return position

    def _look(self) -> None:
        now, status = time.monotonic(), self._root.stat()
        if now - self._saved_at >= _SAVE_S:
            self._saved_at = now
            with suppress(OSError):  # With a full disk it matters all the more that frames get out.
                self._save()
        version = (status.st_ino, status.st_mtime_ns)
        is_survey = now - self._surveyed_at >= _SURVEY_S or version != self._listed_version
        if version != self._listed_version or (is_survey and abs(time.time() - status.st_mtime) < 2 * _SURVEY_S):
            self._files = [
                each for each in daily_files_in(self._root, self._centre) if each.day >= self._committed.first_day
            ]
            self._listed_version = version
        if is_survey:
            self._surveyed_at = now
            self._leave_old_days()
        for daily in self._files if is_survey else dict.fromkeys([*self._behind, *self._files[-_BUSY_FILES:]]):
            if behind := self._frames_behind(daily, self._cursor, check=is_survey):
                self._behind[daily] = behind
            else:
                self._behind.pop(daily, None)

    def _frames_behind(self, daily: DailyFile, places: dict[str, Place], check: bool = False) -> int:
        place = places.get(daily.path.name, Place())
        try:
            if check and daily in self._files[-_BUSY_FILES:]:  # A tail replaced by one of the same length.
                with daily.path.open("rb") as file:
                    place = place.checked(file.fileno())
            return place.bytes_behind(daily.path.stat()) // daily.layout.size
        except FileNotFoundError:
            return 0

    def _read(self, daily: DailyFile, max_frames: int) -> Delivery | None:
        name, size = daily.path.name, daily.layout.size
        with daily.path.open("rb") as file:
            place = self._cursor[name] = self._cursor.get(name, Place()).checked(file.fileno())
            wanted = (max_frames + 1) * size - 1
            while True:
                block = os.pread(file.fileno(), wanted, place.offset)
                for frames, _, offsets in scan(block, np.array([len(block)]), np.array([True]), NO_CHECKSUM).found:
                    if frames.layout is daily.layout:
                        end = int(offsets[-1]) + size
                        place = self._cursor[name] = place.advanced(place.offset + end, block[:end])
                        return Delivery(DailyFileName.parse(name), frames.rows.tobytes(), place)
                if len(block) < wanted:
                    return None  # Damage at the very end is the daemon's to repair.
                place = place.advanced(place.offset + wanted - size + 1, block[: wanted - size + 1])

    def _leave_old_days(self) -> None:
        """Days are counted by their files, so that a jump of the clock leaves nothing behind."""
        days = sorted({each.day for each in self._files})
        if len(days) > self._look_back_days + 1:
            unfinished = [each.day for each in self._files if self._frames_behind(each, self._committed.files)]
            first_day = min([days[-self._look_back_days - 1], *unfinished])
            self._files = [each for each in self._files if each.day >= first_day]
            self._committed.first_day = max(first_day, self._committed.first_day)
            for places in (self._cursor, self._committed.files):
                for name in places.keys() - {each.path.name for each in self._files}:
                    del places[name]

    def _save(self) -> None:
        if self._path and not self._is_saved:
            save_state(self._path, self._committed)
            self._is_saved = True
