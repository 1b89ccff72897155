"""Finds frames in the days that an operator has compressed.

A day is unpacked when it is first asked about, and its frames are remembered by their hashes. Time and memory are
limited. Past either limit a frame counts as new, since a duplicate is better than a loss.
"""

import math
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from datetime import date

import numpy as np

from lls_ingest.archive.closing.manifests import manifests_of
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.reading.days import Warn
from lls_ingest.archive.reading.frame_set import FrameSet
from lls_ingest.archive.searching.run_file import saved_days
from lls_ingest.formats.beijing import day_of
from lls_ingest.formats.layout import Layout, Mask, Rows
from lls_ingest.storage.opening import open_input
from lls_ingest.storage.unpacking import UnreadableError

MOST_FRAMES = 2**23
_MOST_FILES = 64
_BLOCK_FRAMES = 2**13
_SHARE_OF_TIME = 0.5


def _blocks(daily: DailyFile) -> Generator[Rows, None, None]:
    size = daily.layout.size
    with open_input(daily.path) as stream:
        while block := stream.read(_BLOCK_FRAMES * size):
            yield daily.layout.rows(block[: len(block) - len(block) % size])


class _Day:
    def __init__(self, daily: DailyFile) -> None:
        self.frames = FrameSet()
        self.unread = _blocks(daily)


class CompressedDays:
    def __init__(
        self,
        directory: ArchiveDirectory,
        warn: Warn,
        patience_s: float = math.inf,
        most_frames: int = MOST_FRAMES,
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        """Unpacking takes `patience_s` at a stretch, and half of the time in the long run."""
        self._directory, self._warn, self._most_frames, self._steady = directory, warn, most_frames, steady
        self._patience_s = self._allowance_s = patience_s
        self._asked_at = steady()
        self._holders: defaultdict[tuple[Layout, int], set[DailyFile]] = defaultdict(set)
        self._days: OrderedDict[DailyFile, _Day] = OrderedDict()

    def note_change(self, daily: DailyFile) -> None:
        """The file is new, changed or gone."""
        self._days.pop(daily, None)
        for day in self._days_in(daily):
            self._holders[daily.layout, day].add(daily)

    def find(self, layout: Layout, day: int, rows: Rows) -> Mask:
        found = np.zeros(len(rows), bool)
        for daily in sorted(self._holders.get((layout, day), ()), key=lambda each: abs(day_of(each.day) - day)):
            if not found.all() and daily.path.is_file():
                found |= self._frames_of(daily).has(rows)
        return found

    def _days_in(self, daily: DailyFile) -> Iterable[int]:
        """As far as is known without unpacking it: its manifests give the first and the last, our notes the rest."""
        own, ends = day_of(daily.day), []
        with suppress(OSError, ValueError):
            times = [time for each in manifests_of(daily.plain_path) for time in (each.first_time, each.last_time)]
            ends = [day_of(date.fromisoformat(time[:10])) for time in times if time]
        near = [day for day in (own - 1, own + 1) if not ends or min(ends) <= day <= max(ends)]
        return {own, *near, *ends, *saved_days(self._directory.strays_path(daily.plain_path.name))}

    def _frames_of(self, daily: DailyFile) -> FrameSet:
        day = self._days.setdefault(daily, _Day(daily))
        self._days.move_to_end(daily)
        began = self._steady()
        self._allowance_s = min(self._patience_s, self._allowance_s + (began - self._asked_at) * _SHARE_OF_TIME)
        try:
            self._read_on(daily, day, until=began + self._allowance_s)
        except (UnreadableError, OSError) as error:
            self._warn(f"not searched to its end: {error}")
        self._asked_at = self._steady()
        self._allowance_s -= self._asked_at - began
        return day.frames

    def _read_on(self, daily: DailyFile, day: _Day, until: float) -> None:
        for rows in day.unread:
            if len(day.frames) + len(rows) > self._most_frames:
                day.unread.close()
                raise UnreadableError(str(daily.path), f"has more than the limit of {self._most_frames:,} frames")
            day.frames.add(rows)
            while len(self._days) > _MOST_FILES or sum(len(d.frames) for d in self._days.values()) > self._most_frames:
                self._days.popitem(last=False)
            if self._steady() > until:
                self._warn(f"not searched to its end: {daily.path} is still being unpacked")
                return
