"""A batch of frames of one kind: the bytes as received, and their fields whatever the byte order and time dialect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from lls_ingest.formats import digits, times
from lls_ingest.formats.arithmetic import Numbers, Score, look_up
from lls_ingest.formats.codes import MISSING_NUMBER, StrokeType
from lls_ingest.formats.layout import LAYOUTS, STROKE, Integers, Layout, Mask, Rows, Table
from lls_ingest.formats.lazy import cached_property
from lls_ingest.formats.masks import as_mask, filled, indexes_of, is_all, is_any
from lls_ingest.formats.times import Calendar, Dialects, Readings, is_known_year

FIRST_YEAR, LAST_YEAR = times.FIRST_YEAR, times.LAST_YEAR
_YEAR_BYTES = np.arange(2**16, dtype=np.uint16)
_IS_BIG_ENDIAN_YEAR = is_known_year(_YEAR_BYTES.byteswap()) & ~is_known_year(_YEAR_BYTES)
"""2056 reads the same in both byte orders, and so is left to the other fields."""
_TIME_FIELDS = ("year", "month", "day", "hour", "minute", "second")
_TIME = np.dtype([(name, STROKE.dtype[name]) for name in _TIME_FIELDS])
_IS_EVERYDAY = np.isin(np.arange(256) & 0x7F, range(0x3A, 0x4A))
"""By a float's highest byte: whether its size is between 0.0005 and two million."""
_POSITION_WEIGHT = 3
_OVERRULES_YEAR = 3
"""How far a status's floats must lean to the other byte order than its year."""
_LOWEST_TYPE, _HIGHEST_TYPE = int(min(StrokeType)), int(max(StrokeType))
_RUNS_OF_ONE = np.ones(64, np.int64)
"""Among so few frames, looking for runs costs more than it saves."""


@dataclass(frozen=True)
class Frames:
    """`day` and `unix_s` mean something only where `has_real_time`."""

    layout: Layout
    rows: Rows
    big_endian: Mask
    dialects: Dialects | None = None
    """Each frame's time dialect, or `None` if all have the standard one."""
    guessed: Mask | None = None
    """With `dialects`: where another dialect is as good, and gives another time."""

    @classmethod
    def from_rows(cls, layout: Layout, rows: Rows) -> Self:
        """Gives each frame the byte order and the time dialect that are likeliest by its own bytes."""
        frames = cls(layout, rows, as_mask(look_up(_IS_BIG_ENDIAN_YEAR, layout.numbers(rows, "year"))))
        if layout is STROKE:
            keeps_order = frames.has_real_stroke_type()
        else:
            keeps_order = as_mask(frames._lean_to_other_order() < _OVERRULES_YEAR)
        if is_all(keeps_order) and is_all(frames.has_real_time()):
            return frames
        return frames._in_likeliest_dialects(~(keeps_order & frames.has_real_time()))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        rows = np.concatenate([part.rows for part in parts])
        joined = cls(parts[0].layout, rows, np.concatenate([part.big_endian for part in parts]))
        if any(part.dialects is not None for part in parts):
            dialects = np.concatenate([part.time_dialects() for part in parts])
            joined = joined.read_as(dialects, np.concatenate([part.has_guessed_time() for part in parts]))
        for name in ("unix_s", "digit_values"):  # Known already for most parts, and cheaper to copy.
            vars(joined)[name] = np.concatenate([getattr(part, name) for part in parts])
        return joined

    def __len__(self) -> int:
        return len(self.rows)

    def where(self, mask: Mask) -> Self:
        return self if is_all(mask) else self.take(indexes_of(mask))

    def take(self, indexes: Integers | Sequence[int]) -> Self:
        taken = type(self)(self.layout, self.rows.take(indexes, axis=0), self.big_endian.take(indexes))
        if self.dialects is None:
            return taken
        return taken.read_as(self.dialects.take(indexes), self.has_guessed_time().take(indexes))

    def read_as(self, dialects: Dialects, guessed: Mask) -> Self:
        if not dialects.any():
            return replace(self, dialects=None, guessed=None)
        return replace(self, dialects=dialects, guessed=guessed)

    def time_dialects(self) -> Dialects:
        """Indexes into `times.TIME_DIALECTS`."""
        return np.zeros(len(self), np.uint8) if self.dialects is None else self.dialects

    def has_guessed_time(self) -> Mask:
        return np.zeros(len(self), bool) if self.guessed is None else self.guessed

    def time_readings(self) -> Readings:
        return times.read_all_ways(self.rows[:, self.layout.time_columns], self.big_endian)

    @cached_property
    def fields(self) -> Table:
        return self.layout.view(self._standard_rows)

    @cached_property
    def _standard_rows(self) -> Rows:
        """Little-endian, and with the time in the standard dialect."""
        rows = self.rows
        if is_any(self.big_endian):
            rows = np.where(self.big_endian[:, None], self.layout.swap(rows), rows)
        if self.dialects is not None:
            rows, columns = rows.copy(), self.layout.time_columns
            rows[:, columns] = times.to_standard(self.rows[:, columns], self.big_endian, self.dialects)
        return rows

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
        layout, rows = self.layout, self._standard_rows
        longitude, latitude = layout.numbers(rows, "longitude"), layout.numbers(rows, "latitude")
        return as_mask(
            ((abs(longitude) <= 180) | (longitude == MISSING_NUMBER))
            & ((abs(latitude) <= 90) | (latitude == MISSING_NUMBER))
        )

    def lacks_position(self) -> Mask:
        positions, lengths = self.position_runs
        lacking: Mask = (positions["longitude"] == MISSING_NUMBER) | (positions["latitude"] == MISSING_NUMBER)
        return lacking.repeat(lengths)

    @cached_property
    def position_runs(self) -> tuple[Table, Integers]:
        return self._runs("longitude", "latitude")

    def has_real_stroke_type(self) -> Mask:
        return self._has_real_stroke_type if self.layout is STROKE else filled(len(self.rows), True)

    @cached_property
    def _has_real_stroke_type(self) -> Mask:
        code = STROKE.numbers(self._standard_rows, "stroke_type")
        return as_mask(((code >= _LOWEST_TYPE) & (code <= _HIGHEST_TYPE)) | (code == MISSING_NUMBER))

    @cached_property
    def _calendar(self) -> Calendar:
        if len(self.rows) == 1:
            return _calendar_of_second(self._standard_rows.tobytes()[self.layout.time_columns])
        firsts, lengths = self._runs("year", "second")
        calendar = times.calendar(*map(firsts.__getitem__, _TIME_FIELDS))
        return calendar if len(firsts) == len(self.rows) else Calendar._make(each.repeat(lengths) for each in calendar)

    def _lean_to_other_order(self) -> Numbers:
        """How many more of a frame's floats would be of everyday size in the other byte order."""
        return _LEANS[self.layout].of(self._standard_rows)

    def _in_likeliest_dialects(self, is_odd: Mask) -> Self:
        odd = self.where(is_odd)
        lean = odd._lean_to_other_order()
        if self.layout is STROKE:
            turns = replace(odd, big_endian=~odd.big_endian).has_real_stroke_type() & (lean >= 0)
        else:
            turns = lean >= np.where(is_known_year(odd.fields["year"]), _OVERRULES_YEAR, 1)
        big_endian, dialects, guessed = self.big_endian.copy(), self.time_dialects(), self.has_guessed_time()
        big_endian[is_odd] ^= turns
        readings = replace(odd, big_endian=big_endian[is_odd]).time_readings()
        dialects[is_odd], guessed[is_odd] = readings.choose(readings.fits)
        return replace(self, big_endian=big_endian).read_as(dialects, guessed)

    def _runs(self, first: str, last: str) -> tuple[Table, Integers]:
        """The first frame of each run that agrees in those fields, eight bytes at most, and each run's length.

        Neighbours mostly share their second and their position, so the work on those is done once a run.
        """
        if (count := len(self.rows)) <= len(_RUNS_OF_ONE):
            return self.fields, _RUNS_OF_ONE[:count]
        rows = np.ascontiguousarray(self._standard_rows)
        start, stop = self.layout.columns(first).start, self.layout.columns(last).stop
        keys = rows[:, start : start + 8].view("<u8")[:, 0] & np.uint64(256 ** (stop - start) - 1)
        is_edge = np.ones(len(keys) + 1, bool)
        np.not_equal(keys[1:], keys[:-1], out=is_edge[1:-1])
        edges = is_edge.nonzero()[0]
        return self.layout.view(rows.take(edges[:-1], axis=0)), edges[1:] - edges[:-1]


@lru_cache(maxsize=64)
def _calendar_of_second(time: bytes) -> Calendar:
    """On a quiet day, a run of frames that share their second is spread over many batches."""
    fields = np.frombuffer(time, _TIME)
    calendar = times.calendar(*map(fields.__getitem__, _TIME_FIELDS))
    for shared in calendar:
        shared.flags.writeable = False
    return calendar


def _lean(layout: Layout) -> Score:
    """An everyday value in a float's lowest byte speaks for swapping its bytes, and in its highest against."""
    weights: dict[int, int] = {}
    for name in layout.floats:
        weight = _POSITION_WEIGHT if name in ("longitude", "latitude") else 1
        weights |= {layout.columns(name).start: weight, layout.columns(name).stop - 1: -weight}
    return Score(_IS_EVERYDAY, weights)


_LEANS = {layout: _lean(layout) for layout in LAYOUTS.values()}
