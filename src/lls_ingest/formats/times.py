"""The ways in which a maker may write the seven bytes of a time, and what those bytes read as in each.

A time dialect is a form of the year, and binary or BCD for the five fields behind it. It is mixed if only one of the
two is BCD. A mixed dialect differs from its sibling in the five fields alone, so damage to one of them can pass for it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S
from lls_ingest.formats.layout import Integers, Mask, Rows

FIRST_YEAR, LAST_YEAR = 2000, 2099
TIME_SIZE = 7
Dialects = NDArray[np.uint8]
"""Indexes into `TIME_DIALECTS`."""

_FIRST_LIKELY_YEAR = 2020
"""The standard is of 2019."""
_MONTH_STARTS = (
    (np.datetime64(f"{FIRST_YEAR}-01") + np.arange((LAST_YEAR - FIRST_YEAR + 1) * 12 + 1))
    .astype("M8[D]")
    .astype(np.int64)
)
FIELD_RANGES = ((1, 12), (1, 31), (0, 23), (0, 59), (0, 60))
"""Of month, day, hour, minute and second."""

_IMPOSSIBLE = -(2**33)
"""Any sum of seconds that holds it is negative."""


def _steps(least: int, most: int, step: int, otherwise: int) -> Integers:
    """By a field's value, what it adds to a sum. Looking up is cheaper than comparing and multiplying."""
    values = np.arange(max(256, most + 2))
    return np.where((values >= least) & (values <= most), (values - least) * step, otherwise)


_DAYS = _MONTH_STARTS[:-1, None] + np.arange(31)
_DAYS = np.append(np.where(_MONTH_STARTS[1:, None] > _DAYS, _DAYS, -1), -1)
"""Day numbers on a grid of twelve months of 31 days a year, with -1 for no day, also beyond the grid's end."""
_YEAR_PLACES, _MONTH_PLACES, _DAY_PLACES = (
    _steps(*limits, step, len(_DAYS))
    for limits, step in zip(((FIRST_YEAR, LAST_YEAR), *FIELD_RANGES), (12 * 31, 31, 1), strict=False)
)
_HOUR_S, _MINUTE_S, _SECOND_S = (
    _steps(*limits, step, _IMPOSSIBLE) for limits, step in zip(FIELD_RANGES[2:], (3600, 60, 1), strict=True)
)
_HOUR_S -= UTC_OFFSET_S
_SECOND_S[60] = 59

_SHORT = np.arange(100, dtype=np.uint16)
_BCD = _SHORT // 10 * 16 + _SHORT % 10


class _YearForm(NamedTuple):
    names: tuple[str, str]
    """With binary fields, and with BCD fields."""
    numbers: NDArray[np.integer]
    """Each year's two bytes in a little-endian frame, as a number."""
    is_bcd: bool = False
    follows_byte_order: bool = True


_YEAR_FORMS = (
    _YearForm(("standard", "bcd-fields"), _SHORT + FIRST_YEAR),
    _YearForm(("swapped", "swapped-bcd-fields"), (_SHORT + FIRST_YEAR).byteswap()),
    _YearForm(("short", "short-bcd-fields"), _SHORT),
    _YearForm(("short-swapped", "short-swapped-bcd-fields"), _SHORT << 8),
    _YearForm(("split", "split-bcd-fields"), _SHORT << 8 | 20, follows_byte_order=False),
    _YearForm(("split-swapped", "split-swapped-bcd-fields"), 20 << 8 | _SHORT, follows_byte_order=False),
    _YearForm(("bcd-year", "bcd"), _BCD << 8 | 0x20, is_bcd=True, follows_byte_order=False),
    _YearForm(("bcd-year-swapped", "bcd-swapped"), 0x20 << 8 | _BCD, is_bcd=True, follows_byte_order=False),
    _YearForm(("bcd-year-short", "bcd-short"), _BCD, is_bcd=True),
    _YearForm(("bcd-year-short-swapped", "bcd-short-swapped"), _BCD << 8, is_bcd=True),
)
TIME_DIALECTS = tuple(name for form in _YEAR_FORMS for name in form.names)
STANDARD, BCD_FIELDS = TIME_DIALECTS.index("standard"), TIME_DIALECTS.index("bcd-fields")
IS_MIXED = np.array([form.is_bcd != has_bcd_fields for form in _YEAR_FORMS for has_bcd_fields in (False, True)])
_FORM, _CODING = np.divmod(np.arange(len(TIME_DIALECTS)), 2)

_YEAR_NUMBERS = np.array(
    [[form.numbers, form.numbers.byteswap() if form.follows_byte_order else form.numbers] for form in _YEAR_FORMS],
    "<u2",
)
"""By form, byte order and year."""
_YEARS = np.zeros((len(_YEAR_FORMS), 2, 2**16), np.uint16)
"""The other way round, with 0 for no year."""
np.put_along_axis(_YEARS, _YEAR_NUMBERS, _SHORT + FIRST_YEAR, axis=2)
_FIELD_BYTES = np.array([_SHORT, _BCD], np.uint8)
"""By coding and value."""
_FIELD_VALUES = np.full((2, 256), 255, np.uint8)
np.put_along_axis(_FIELD_VALUES, _FIELD_BYTES, _SHORT.astype(np.uint8), axis=1)


class Calendar(NamedTuple):
    day: Integers
    unix_s: Integers
    is_real: Mask


class Readings(NamedTuple):
    """A row for each frame, and a column for each dialect."""

    fits: Mask
    unix_s: Integers
    is_evident: Mask
    """It fits, and one damaged field in the sibling dialect is not the simpler explanation."""
    likelihood: NDArray[np.int16]
    """With nothing else to go by: the standard, then unmixed dialects, and among equals the first year from 2020 on."""

    def choose(self, preference: NDArray[np.int16] | Mask) -> tuple[Dialects, Mask]:
        """The likeliest of each frame's most preferred dialects, and whether another as good gives another time."""
        rank = np.where(self.fits, preference * np.int32(2**11) + self.likelihood, -1)
        chosen = rank.argmax(axis=1)[:, None]
        are_equals = rank >> 8 == np.take_along_axis(rank, chosen, axis=1) >> 8
        differs = self.unix_s != np.take_along_axis(self.unix_s, chosen, axis=1)
        return chosen[:, 0].astype(np.uint8), np.asarray((are_equals & differs & self.fits).any(axis=1))


class AmbiguousTimeWarning(UserWarning):
    """A time reads two ways, and nothing at hand tells which is meant."""


def dialect_named(name: str) -> int:
    if name not in TIME_DIALECTS:
        raise ValueError(f"{name!r} is not a time dialect: use one of {', '.join(TIME_DIALECTS)}")
    return TIME_DIALECTS.index(name)


def is_known_year(year: NDArray[np.integer]) -> Mask:
    return (year >= FIRST_YEAR) & (year <= LAST_YEAR)


def calendar(year: NDArray[np.integer], *fields: NDArray[np.integer]) -> Calendar:
    """Second 60 repeats second 59, as the host's clock does."""
    month, day, hour, minute, second = fields
    place = _YEAR_PLACES.take(year, mode="clip") + _MONTH_PLACES.take(month) + _DAY_PLACES.take(day)
    days = _DAYS.take(place, mode="clip")
    unix_s = days * DAY_S + _HOUR_S.take(hour) + _MINUTE_S.take(minute) + _SECOND_S.take(second)
    return Calendar(days, unix_s, unix_s > 0)


def read_all_ways(octets: Rows, big_endian: Mask) -> Readings:
    """`octets` are the times as they were sent."""
    keys = np.column_stack([octets, big_endian]).view("<u8")[:, 0]
    keys, inverse = np.unique(keys, return_inverse=True)
    distinct = keys.view(np.uint8).reshape(-1, TIME_SIZE + 1)
    year = _YEARS[_FORM, distinct[:, TIME_SIZE:], distinct.view("<u2")[:, :1]].astype(np.int64)
    fields = _FIELD_VALUES[_CODING, distinct.T[2:TIME_SIZE, :, None]].astype(np.int64)
    _, unix_s, fits = calendar(year, *fields)
    least, most = np.transpose(FIELD_RANGES)[:, :, None, None]
    impossible_in_sibling = ((fields < least) | (fields > most)).sum(axis=0)[:, np.arange(len(TIME_DIALECTS)) ^ 1]
    is_evident = fits & (~IS_MIXED | (impossible_in_sibling > 1))
    likelihood = (~IS_MIXED * 2**8 + 99 - (year - _FIRST_LIKELY_YEAR) % 100).astype(np.int16)
    likelihood[:, STANDARD] = 2**9
    return Readings(fits[inverse], unix_s[inverse], is_evident[inverse], likelihood[inverse])


def to_standard(octets: Rows, big_endian: Mask, dialects: Dialects) -> Rows:
    """Times as they were sent, in the standard dialect and little-endian."""
    years = _YEARS[_FORM[dialects], big_endian.astype(np.intp), octets[:, :2].copy().view("<u2")[:, 0]]
    fields = _FIELD_VALUES[_CODING[dialects, None], octets[:, 2:]]
    return np.hstack([years.astype("<u2")[:, None].view(np.uint8), fields])


def from_standard(octets: Rows, is_big_endian: bool, dialect: int) -> Rows:
    """The reverse of `to_standard`, for real times."""
    years = octets[:, :2].copy().view("<u2") - FIRST_YEAR
    numbers = _YEAR_NUMBERS[_FORM[dialect], int(is_big_endian)][years]
    return np.hstack([numbers.view(np.uint8), _FIELD_BYTES[_CODING[dialect]][octets[:, 2:]]])


def possible_bytes(is_big_endian: bool, dialect: int) -> list[NDArray[np.uint8]]:
    """For each of a time's bytes, the values that it can have."""
    years = _YEAR_NUMBERS[_FORM[dialect], int(is_big_endian)].view(np.uint8)
    return [years[::2], years[1::2], *(_FIELD_BYTES[_CODING[dialect], a : b + 1] for a, b in FIELD_RANGES)]
