"""Tells from its first bytes, however few have come, whether a candidate can still turn out to be a frame.

A head is plausible if, in one byte order, each byte of its stroke type and time is one that a good frame can
have there. That lets through more than the validator does, and never less.
"""

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.codes import MISSING_NUMBER, StrokeType
from lls_ingest.formats.frames import FIRST_YEAR, LAST_YEAR
from lls_ingest.formats.layout import LAYOUTS, Integers, Layout, Mask

_VALUES = {
    "stroke_type": [*StrokeType, MISSING_NUMBER],
    "year": range(FIRST_YEAR, LAST_YEAR + 1),
    "month": range(1, 13),
    "day": range(1, 32),
    "hour": range(24),
    "minute": range(60),
    "second": range(61),
}
JUDGED_BYTES = max(layout.columns("second").stop for layout in LAYOUTS.values())
"""A head that is plausible with this many bytes stays so."""
_COLUMNS = np.arange(JUDGED_BYTES)


def _possible_bytes(layout: Layout) -> Mask:
    """By column, value and byte order."""
    possible = np.ones((JUDGED_BYTES, 256, 2), bool)
    for name in _VALUES.keys() & set(layout.dtype.names or ()):
        columns = _COLUMNS[layout.columns(name)]
        little = np.array(_VALUES[name], layout.dtype[name]).view(np.uint8).reshape(-1, len(columns))
        possible[columns] = False
        possible[columns, little, 0] = possible[columns[::-1], little, 1] = True
    return possible


_POSSIBLE = np.array([_possible_bytes(LAYOUTS[kind]) for kind in sorted(LAYOUTS)])


def are_plausible(octets: NDArray[np.uint8], starts: Integers, kinds: NDArray[np.uint8], ends: Integers) -> Mask:
    """For the candidates at `starts`, each in a stream that has come up to its offset in `ends`."""
    offsets = starts[:, None] + _COLUMNS
    possible = _POSSIBLE[kinds[:, None], _COLUMNS, octets.take(offsets, mode="clip")]
    possible[offsets >= ends[:, None]] = True
    little, big = np.transpose(possible.all(axis=1))
    plausible: Mask = little | big
    return plausible
