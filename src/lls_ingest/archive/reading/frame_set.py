"""Remembers frames that cannot be looked up in their file again, by 128 bits of hash each."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.layout import STROKE, Mask, Rows
from lls_ingest.ingest.duplicates import frame_hashes

_WEIGHTS = np.frombuffer(hashlib.shake_128(b"frame set").digest(STROKE.size // 4 * 16), "<u8").reshape(2, -1)
_LONGEST_MERGED_RUN = 2**19
"""So that adding frames is always a short step."""


def _hashes(rows: Rows) -> NDArray[np.uint64]:
    return np.stack([frame_hashes(np.ascontiguousarray(rows), weights) for weights in _WEIGHTS])


class FrameSet:
    def __init__(self) -> None:
        self._runs: list[NDArray[np.uint64]] = []
        """Each has two rows of hashes, and is sorted by the first."""

    def __len__(self) -> int:
        return sum(len(run[0]) for run in self._runs)

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        run = _hashes(rows)
        while self._runs and len(self._runs[-1][0]) <= min(2 * len(run[0]), _LONGEST_MERGED_RUN):
            run = np.hstack([self._runs.pop(), run])
        self._runs.append(run.take(np.argsort(run[0], kind="stable"), axis=1))

    def has(self, rows: Rows) -> Mask:
        hashes, found = _hashes(rows), np.zeros(len(rows), bool)
        for run in self._runs:
            found |= (run.take(np.searchsorted(run[0], hashes[0]), axis=1, mode="clip") == hashes).all(axis=0)
        return found
