"""A batch of frames of one kind: the bytes as received, and their fields whatever the byte order."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from lls_ingest.formats import digits
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S
from lls_ingest.formats.codes import MISSING_NUMBER, StrokeType
from lls_ingest.formats.layout import STROKE, Integers, Layout, Mask, Rows, Table

FIRST_YEAR, LAST_YEAR = 2000, 2099
_PALINDROMIC_YEAR = 0x0808
"""2056 reads the same in both byte orders."""
_MONTH_STARTS = (
    (np.datetime64(f"{FIRST_YEAR}-01") + np.arange((LAST_YEAR - FIRST_YEAR + 1) * 12 + 1))
    .astype("M8[D]")
    .astype(np.int64)
)
_MONTH_LENGTHS = np.diff(_MONTH_STARTS)


_TIME_FIELDS = ("year", "month", "day", "hour", "minute", "second")


class _Calendar(NamedTuple):
    day: Integers
    unix_s: Integers
    is_real: Mask


@dataclass(frozen=True)
class Frames:
    """`day` and `unix_s` mean something only where `has_real_time`."""

    layout: Layout
    rows: Rows
    big_endian: Mask

    @classmethod
    def from_rows(cls, layout: Layout, rows: Rows) -> Self:
        """Tells each frame's byte order from its year."""
        year = layout.view(rows)["year"].copy()
        big_endian = _is_known_year(year.byteswap())
        undecided = np.flatnonzero(year == _PALINDROMIC_YEAR)
        if len(undecided):
            little = rows[undecided]
            big_endian[undecided] = _plausibility(layout, layout.swap(little)) > _plausibility(layout, little)
        return cls(layout, rows, big_endian)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        rows = np.concatenate([part.rows for part in parts])
        joined = cls(parts[0].layout, rows, np.concatenate([part.big_endian for part in parts]))
        for name in ("unix_s", "digit_values"):  # Known already for most parts, and cheaper to copy.
            vars(joined)[name] = np.concatenate([getattr(part, name) for part in parts])
        return joined

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, mask: Mask) -> Self:
        return self if mask.all() else self.take(np.flatnonzero(mask))

    def take(self, indexes: Integers | Sequence[int]) -> Self:
        return type(self)(self.layout, self.rows.take(indexes, axis=0), self.big_endian.take(indexes))

    @cached_property
    def fields(self) -> Table:
        rows = self.rows
        if self.big_endian.any():
            rows = np.where(self.big_endian[:, None], self.layout.swap(rows), rows)
        return self.layout.view(rows)

    @cached_property
    def day(self) -> Integers:
        """The day number of each frame's own date."""
        return self._calendar.day

    @cached_property
    def unix_s(self) -> Integers:
        """Whole seconds. Second 60 repeats second 59, as the host's clock does."""
        return self._calendar.unix_s

    @cached_property
    def ticks(self) -> Integers:
        """Unix time in 0.1 µs. A sub-second that is missing or unreadable counts as 0."""
        subsecond = np.maximum(self.digit_values, 0) if self.layout is STROKE else 0
        ticks: Integers = self.unix_s * digits.TICKS_PER_S + subsecond
        return ticks

    @cached_property
    def digit_values(self) -> Integers:
        """A stroke's sub-second or a status's work status; else `digits.MISSING` or `digits.UNREADABLE`."""
        read = digits.read_subsecond if self.layout is STROKE else digits.read_work_status
        return read(self.fields[self.layout.digit_field], self.big_endian)

    def has_real_time(self) -> Mask:
        return self._calendar.is_real

    def has_real_position(self) -> Mask:
        positions, lengths = self.position_runs
        real = np.ones(len(positions), bool)
        for name, limit in (("longitude", 180), ("latitude", 90)):
            real &= (np.abs(positions[name]) <= limit) | (positions[name] == MISSING_NUMBER)
        return real.repeat(lengths)

    def lacks_position(self) -> Mask:
        positions, lengths = self.position_runs
        lacking: Mask = (positions["longitude"] == MISSING_NUMBER) | (positions["latitude"] == MISSING_NUMBER)
        return lacking.repeat(lengths)

    @cached_property
    def position_runs(self) -> tuple[Table, Integers]:
        return self._runs("longitude", "latitude")

    def has_real_stroke_type(self) -> Mask:
        if self.layout is not STROKE:
            return np.ones(len(self), bool)
        code = self.fields["stroke_type"].copy()
        real: Mask = ((code >= min(StrokeType)) & (code <= max(StrokeType))) | (code == MISSING_NUMBER)
        return real

    @cached_property
    def _calendar(self) -> _Calendar:
        times, lengths = self._runs("year", "second")
        year, month, day, hour, minute, second = (times[name].astype(np.int64) for name in _TIME_FIELDS)
        month_index = (year - FIRST_YEAR) * 12 + month - 1
        is_real = _is_known_year(year) & (month >= 1) & (month <= 12) & (hour <= 23) & (minute <= 59) & (second <= 60)
        is_real &= (day >= 1) & (day <= _MONTH_LENGTHS.take(month_index, mode="clip"))
        day += _MONTH_STARTS.take(month_index, mode="clip") - 1
        unix_s = day * DAY_S + (hour * 60 + minute) * 60 + np.minimum(second, 59) - UTC_OFFSET_S
        return _Calendar(day.repeat(lengths), unix_s.repeat(lengths), is_real.repeat(lengths))

    def _runs(self, first: str, last: str) -> tuple[Table, Integers]:
        """The first frame of each run that agrees in those fields, eight bytes at most, and each run's length.

        Neighbours mostly share their second and their position, so the work on those is done once a run.
        """
        rows = self.fields.view(np.uint8).reshape(-1, self.layout.size)
        start, stop = self.layout.columns(first).start, self.layout.columns(last).stop
        keys = rows[:, start : start + 8].view("<u8")[:, 0] & np.uint64(256 ** (stop - start) - 1)
        is_edge = np.ones(len(keys) + 1, bool)
        np.not_equal(keys[1:], keys[:-1], out=is_edge[1:-1])
        edges = is_edge.nonzero()[0]
        return self.layout.view(rows.take(edges[:-1], axis=0)), edges[1:] - edges[:-1]


def _is_known_year(year: Table | Integers) -> Mask:
    years: Integers = np.asarray(year)
    return (years >= FIRST_YEAR) & (years <= LAST_YEAR)


def _plausibility(layout: Layout, rows: Rows) -> Integers:
    """A score for reading the rows as little-endian: validity first, then floats of everyday size."""
    frames = Frames(layout, rows, np.zeros(len(rows), bool))
    score = (frames.has_real_position() & frames.has_real_stroke_type()) * np.int64(len(layout.floats) + 1)
    for name in layout.floats:
        size = np.abs(frames.fields[name])
        score += (size >= 1e-6) & (size <= MISSING_NUMBER)
    return score
