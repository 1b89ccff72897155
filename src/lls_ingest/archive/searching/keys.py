"""A frame's key is its time of day above a hash of all of it.

Frames that arrive together are close in time, so in a sorted run on disk they need only a few pages.
"""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.layout import STROKE, Layout, Rows
from lls_ingest.ingest.duplicates import frame_hashes

Keys = NDArray[np.uint64]
_TIME_BITS = {"hour": 5, "minute": 6, "second": 6}
_DIGITS, _DIGIT_BITS = 4, 4
# The same in every process, since keys are saved.
_WEIGHTS = np.frombuffer(hashlib.shake_128(b"lls-ingest").digest(STROKE.size // 4 * 8), "<u8")


def keys_of(layout: Layout, rows: Rows) -> Keys:
    """From the bytes as they are: a time that is wrong, or in a dialect, makes a search slower and no less right."""
    fields = [(layout.columns(name).start, bits) for name, bits in _TIME_BITS.items()]
    if layout is STROKE:
        fields += [(layout.columns("subsecond_100ns").start + digit, _DIGIT_BITS) for digit in range(_DIGITS)]
    keys = frame_hashes(rows, _WEIGHTS)
    for column, bits in reversed(fields):
        keys = keys >> np.uint64(bits) | rows[:, column].astype(np.uint64) << np.uint64(64 - bits)
    return keys


class Run(NamedTuple):
    """Sorted keys, each with the number of its frame in the file."""

    keys: Keys
    numbers: NDArray[np.uint32]


def joined(parts: Iterable[Run]) -> Run:
    """The parts need not be sorted."""
    keys, numbers = map(np.concatenate, zip(Run(np.empty(0, np.uint64), np.empty(0, np.uint32)), *parts, strict=True))
    order = np.argsort(keys, kind="stable")
    return Run(keys[order], numbers[order])
