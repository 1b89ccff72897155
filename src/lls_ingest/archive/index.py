"""Tells whether frames are in the daily files already, however long ago they were written.

A file's index is eight bytes a frame: a hash above the frame's number, sorted. A hit is confirmed against the
file itself, so a collision costs one read and never a frame.
"""

import os
import threading
from collections import OrderedDict
from datetime import timedelta
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.formats.beijing import date_of, day_of
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, Mask, Rows
from lls_ingest.ingest.duplicates import frame_hashes
from lls_ingest.ingest.pipeline import Parcel

_NUMBER_BITS = 28
_NUMBER_MASK = np.uint64(2**_NUMBER_BITS - 1)
_BLOCK_FRAMES = 2**15
_INDEXES_KEPT = 8


def _hashes(rows: Rows) -> NDArray[np.uint64]:
    return frame_hashes(rows) & ~_NUMBER_MASK


class _FileIndex:
    def __init__(self, daily: DailyFile) -> None:
        self._layout = daily.layout
        self._inode = self._frames = 0
        self._runs: list[NDArray[np.uint64]] = []

    def contains(self, file: BinaryIO, rows: Rows) -> Mask:
        self._catch_up(file)
        hashes, size, found = _hashes(rows), self._layout.size, np.zeros(len(rows), bool)
        for run in self._runs:
            firsts, lasts = np.searchsorted(run, hashes), np.searchsorted(run, hashes | _NUMBER_MASK, side="right")
            for at in np.flatnonzero((firsts < lasts) & ~found).tolist():
                numbers, frame = (run[firsts[at] : lasts[at]] & _NUMBER_MASK).tolist(), rows[at].tobytes()
                found[at] = any(os.pread(file.fileno(), size, number * size) == frame for number in numbers)
        return found

    def _catch_up(self, file: BinaryIO) -> None:
        status, size = os.fstat(file.fileno()), self._layout.size
        if status.st_ino != self._inode or status.st_size < self._frames * size:
            self._inode, self._frames, self._runs = status.st_ino, 0, []
        file.seek(self._frames * size)
        while len(block := file.read(_BLOCK_FRAMES * size)) >= size:
            rows = self._layout.rows(block[: len(block) - len(block) % size])
            run = np.sort(_hashes(rows) | np.arange(self._frames, self._frames + len(rows), dtype=np.uint64))
            self._frames += len(rows)
            while self._runs and len(self._runs[-1]) <= 2 * len(run):
                run = np.concatenate([self._runs.pop(), run])
                run.sort(kind="stable")
            self._runs.append(run)
            file.seek(self._frames * size)


class ArchiveIndex:
    def __init__(self, directory: ArchiveDirectory) -> None:
        self._directory = directory
        self._indexes: OrderedDict[DailyFile, _FileIndex] = OrderedDict()
        self._lock = threading.Lock()

    def without_known(self, parcel: Parcel) -> Parcel:
        """Another receiver, or another arrival, may have put a frame in a neighbouring day: those count too."""
        layout = LAYOUTS[parcel.kind]
        rows = layout.rows(parcel.data)
        days = [parcel.day, parcel.day + timedelta(days=1)]
        if len(own_days := np.setdiff1d(Frames.from_rows(layout, rows).day, [day_of(parcel.day)])):
            days += [parcel.day - timedelta(days=1), *map(date_of, own_days.tolist())]
        with self._lock:
            for day in dict.fromkeys(days):
                daily = DailyFile(self._directory.daily_path(parcel.kind, day), layout, day)
                try:
                    with daily.path.open("rb") as file:
                        rows = rows[~self._index_of(daily).contains(file, rows)]
                except FileNotFoundError:
                    continue
        return parcel._replace(data=rows.tobytes())

    def _index_of(self, daily: DailyFile) -> _FileIndex:
        self._indexes.setdefault(daily, _FileIndex(daily))
        self._indexes.move_to_end(daily)
        if len(self._indexes) > _INDEXES_KEPT:
            self._indexes.popitem(last=False)
        return self._indexes[daily]
