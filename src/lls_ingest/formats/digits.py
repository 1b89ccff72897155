"""The two byte arrays whose encoding the standard leaves open: sub-second and work status.

Both read as decimal digits, most significant first, ASCII or raw 0-9; else as a binary integer in the
frame's byte order. All `/` is missing. We write ASCII digits.
"""

from functools import cache

import numpy as np

from lls_ingest.formats.codes import MISSING_TEXT, WorkStatus
from lls_ingest.formats.layout import Integers, Mask, Rows
from lls_ingest.formats.masks import indexes_of, is_any

MISSING = -1
UNREADABLE = -2
TICKS_PER_S = 10**7
"""A tick is 0.1 µs."""
_ASCII_ZERO = ord("0")


def read_subsecond(columns: Rows, big_endian: Mask) -> Integers:
    values = _read(columns, big_endian)
    values[values >= TICKS_PER_S] = UNREADABLE
    return values


def read_work_status(columns: Rows, big_endian: Mask) -> Integers:
    both = _work_statuses().take(np.frombuffer(columns.tobytes(), ">u2"), axis=1)
    values: Integers = np.where(big_endian, both[1], both[0]) if is_any(big_endian) else both[0]
    return values


@cache
def _work_statuses() -> Integers:
    """By byte order, and by the two bytes as a big-endian number."""
    big_endian, *columns = np.indices((2, 256, 256), np.uint8).reshape(3, -1)
    values = _read(np.column_stack(columns), big_endian.view(bool))
    return np.where(np.isin(values, [MISSING, *WorkStatus]), values, UNREADABLE).reshape(2, -1)


def write_digits(values: Integers, width: int) -> Rows:
    digits = values[:, None] // _place_values(10, width) % 10 + _ASCII_ZERO
    return np.where(values[:, None] < 0, ord(MISSING_TEXT), digits).astype(np.uint8)


def _read(columns: Rows, big_endian: Mask) -> Integers:
    width = columns.shape[1]
    digits = np.ascontiguousarray(columns.T) - _ASCII_ZERO
    values: Integers = np.einsum("i,ij->j", _place_values(10, width).astype(np.int32), digits).astype(np.int64)
    not_ascii = indexes_of(digits.max(axis=0) > 9)
    if len(not_ascii):
        octets = columns[not_ascii]
        most_significant_first = np.where(big_endian[not_ascii, None], octets, octets[:, ::-1])
        values[not_ascii] = np.select(
            [(octets <= 9).all(axis=1), (octets == ord(MISSING_TEXT)).all(axis=1)],
            [octets @ _place_values(10, width), MISSING],
            most_significant_first @ _place_values(256, width),
        )
    return values


@cache
def _place_values(base: int, width: int) -> Integers:
    return base ** np.arange(width - 1, -1, -1, dtype=np.int64)
