"""Tells from its first bytes, however few have come, whether a candidate can still turn out to be a frame.

A head is plausible if, in one byte order and one time dialect, each byte of its stroke type and time is one that a good
frame can have there. That lets through more than the validator does, and never less.
"""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.codes import MISSING_NUMBER, StrokeType
from lls_ingest.formats.layout import LAYOUTS, STROKE, Integers, Layout, Mask
from lls_ingest.formats.times import TIME_DIALECTS, possible_bytes

JUDGED_BYTES = max(layout.time_columns.stop for layout in LAYOUTS.values())
"""A head that is plausible with this many bytes stays so."""
_COLUMNS = np.arange(JUDGED_BYTES)
_ANY_READING = -1


def _readings(layout: Layout) -> Integers:
    """By column and value, a bit for each pair of byte order and dialect in which that byte is possible."""
    readings = np.full((JUDGED_BYTES, 256), _ANY_READING)
    for bit, (is_big_endian, dialect) in enumerate(product((False, True), range(len(TIME_DIALECTS)))):
        possible = list(zip(_COLUMNS[layout.time_columns], possible_bytes(is_big_endian, dialect), strict=True))
        if layout is STROKE:
            codes = np.array([*StrokeType, MISSING_NUMBER], ">i4" if is_big_endian else "<i4")
            possible += zip(_COLUMNS[layout.columns("stroke_type")], codes[:, None].view(np.uint8).T, strict=True)
        for column, values in possible:
            readings[column] &= ~(1 << bit)
            readings[column, values] |= 1 << bit
    return readings & (2 << bit) - 1


_READINGS = np.array([_readings(LAYOUTS[kind]) for kind in sorted(LAYOUTS)])


def are_plausible(octets: NDArray[np.uint8], starts: Integers, kinds: NDArray[np.uint8], ends: Integers) -> Mask:
    """For the candidates at `starts`, each in a stream that has come up to its offset in `ends`."""
    offsets = starts[:, None] + _COLUMNS
    readings = _READINGS[kinds[:, None], _COLUMNS, octets.take(offsets, mode="clip")]
    readings[offsets >= ends[:, None]] = _ANY_READING
    plausible: Mask = np.bitwise_and.reduce(readings, axis=1) != 0
    return plausible
