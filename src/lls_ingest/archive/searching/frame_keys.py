"""Finds frames in a file by eight bytes each: a hash above the frame's number, sorted.

A hit is confirmed against the file itself, so a collision or a stale key costs one read and never a frame.
"""

import hashlib
import os

import numpy as np
from numpy.typing import NDArray

from lls_ingest.archive.reading.place import Place
from lls_ingest.formats.layout import STROKE, Integers, Layout, Mask, Rows
from lls_ingest.ingest.duplicates import frame_hashes

Keys = NDArray[np.uint64]
_NUMBER_MASK = np.uint64(2**28 - 1)
_BLOCK_FRAMES = 2**15
# The same in every process, since keys are saved.
_WEIGHTS = np.frombuffer(hashlib.shake_128(b"lls-ingest").digest(STROKE.size // 4 * 8), "<u8")


def _hashes(rows: Rows) -> Keys:
    return frame_hashes(rows, _WEIGHTS) & ~_NUMBER_MASK


class FrameKeys:
    """Keys of frames that lie before `place` in one file."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.place = Place()
        self.runs: list[Keys] = []

    def check(self, descriptor: int, rewrites: int) -> None:
        """Goes back as far as the file is no longer the one that was read."""
        before, self.place = self.place, self.place.checked(descriptor, rewrites)
        if self.place.offset < before.offset:
            self.runs = [run[run & _NUMBER_MASK < self.place.offset // self.layout.size] for run in self.runs]

    def read_on(self, descriptor: int) -> tuple[Rows, Integers]:
        """The next frames and their numbers, or none at the file's end."""
        size, offset = self.layout.size, self.place.offset
        block = os.pread(descriptor, min(max(0, os.fstat(descriptor).st_size - offset), _BLOCK_FRAMES * size), offset)
        rows = self.layout.rows(block[: len(block) - len(block) % size])
        if len(rows):
            self.place = self.place.advanced(descriptor, offset + rows.size)
        return rows, np.arange(len(rows)) + offset // size

    def add(self, rows: Rows, numbers: Integers) -> None:
        run = np.sort(_hashes(rows) | numbers.astype(np.uint64))
        while self.runs and len(self.runs[-1]) <= 2 * len(run):
            run = np.concatenate([self.runs.pop(), run])
            run.sort(kind="stable")
        self.runs.append(run)

    def find(self, descriptor: int, rows: Rows) -> Mask:
        hashes, size, found = _hashes(rows), self.layout.size, np.zeros(len(rows), bool)
        for run in self.runs:
            firsts, lasts = np.searchsorted(run, hashes), np.searchsorted(run, hashes | _NUMBER_MASK, side="right")
            for at in np.flatnonzero((firsts < lasts) & ~found).tolist():
                numbers, frame = (run[firsts[at] : lasts[at]] & _NUMBER_MASK).tolist(), rows[at].tobytes()
                found[at] = any(os.pread(descriptor, size, number * size) == frame for number in numbers)
        return found
