"""Frames to tables of plain values, and back.

In a table a missing number is NaN, and a missing code or sub-second is -1.
"""

import numpy as np

from lls_ingest.formats import digits, times
from lls_ingest.formats.beijing import UTC_OFFSET_S
from lls_ingest.formats.checksum import ChecksumRule
from lls_ingest.formats.codes import MISSING_NUMBER, MISSING_TEXT
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STATUS, STROKE, TERMINATOR, ByteOrder, Layout, Rows, Table

_WAVEFORM_TIMES = ["steepest_time_100ns", "peak_time_100ns", "zero_crossing_time_100ns"]
_NUMBERS = {STATUS: STATUS.floats, STROKE: STROKE.floats + _WAVEFORM_TIMES}
_NS_PER_TICK = 100


def _dtype(layout: Layout, codes: list[tuple[str, str]]) -> np.dtype[np.void]:
    # float64 holds every int32 exactly, and has a NaN for a missing one.
    numbers = [(name, "f8" if name in _WAVEFORM_TIMES else "f4") for name in _NUMBERS[layout]]
    flags = [("leap_second", "?"), ("unreadable", "?")]
    return np.dtype(
        [("time_utc", "M8[ns]"), *codes, *numbers, ("reserved", layout.dtype["reserved"]), *flags], align=True
    )


DTYPES = {
    STATUS: _dtype(STATUS, [("work_status", "i1")]),
    STROKE: _dtype(STROKE, [("subsecond_100ns", "i4"), ("number", "u1"), ("stroke_type", "i1")]),
}


def blank_table(layout: Layout, length: int) -> Table:
    """A table in which every value that can be missing is missing."""
    table = np.zeros(length, DTYPES[layout])
    for name in _NUMBERS[layout]:
        table[name] = np.nan
    for name in ("subsecond_100ns", "stroke_type") if layout is STROKE else ("work_status",):
        table[name] = digits.MISSING
    table["reserved"] = MISSING_TEXT * layout.dtype["reserved"].itemsize
    return table


def decode_table(frames: Frames, into: Table | None = None) -> Table:
    """The values of frames that have passed validation."""
    fields, layout = frames.fields, frames.layout
    table = np.zeros(len(frames), DTYPES[layout]) if into is None else into
    for name in _NUMBERS[layout]:
        values = fields[name].astype(table.dtype[name])
        np.putmask(values, values == MISSING_NUMBER, np.nan)
        table[name] = values
    value = frames.digit_values
    table[layout.digit_field] = np.maximum(value, digits.MISSING)
    table["unreadable"] = value == digits.UNREADABLE
    table["reserved"] = fields["reserved"]
    table["leap_second"] = fields["second"] == 60
    table["time_utc"] = (frames.ticks * _NS_PER_TICK).view("M8[ns]")
    if layout is STROKE:
        table["number"] = fields["number"]
        code = fields["stroke_type"].copy()
        table["stroke_type"] = np.where(code == MISSING_NUMBER, digits.MISSING, code)
    return table


def encode_table(
    layout: Layout, table: Table, byte_order: ByteOrder, rule: ChecksumRule, time_dialect: str = "standard"
) -> Rows:
    """The table's frames. `time_utc` gives the whole second, and `subsecond_100ns` the rest."""
    rows = np.zeros((len(table), layout.size), np.uint8)
    fields = layout.view(rows)
    fields["head"], fields["terminator"] = layout.head, TERMINATOR
    fields["reserved"] = table["reserved"]
    for name in _NUMBERS[layout]:
        fields[name] = np.where(np.isnan(table[name]), MISSING_NUMBER, table[name])
    _encode_time(table, fields)
    if layout is STROKE:
        fields["number"] = table["number"]
        code = table["stroke_type"].astype(np.int32)
        fields["stroke_type"] = np.where(code == digits.MISSING, MISSING_NUMBER, code)
    name = layout.digit_field
    fields[name] = digits.write_digits(table[name].astype(np.int64), fields[name].shape[1])
    standard_times = rows[:, layout.time_columns]
    if byte_order == "big":
        rows = layout.swap(rows)
    if dialect := times.dialect_named(time_dialect):
        rows[:, layout.time_columns] = times.from_standard(standard_times, byte_order == "big", dialect)
    rule.seal(rows)
    return rows


def _encode_time(table: Table, fields: Table) -> None:
    local = table["time_utc"].astype("M8[s]") + UTC_OFFSET_S
    month, day = local.astype("M8[M]"), local.astype("M8[D]")
    years, months = np.divmod(month.astype(np.int64), 12)
    minutes, seconds = np.divmod((local - day).astype(np.int64), 60)
    fields["year"], fields["month"] = years + 1970, months + 1
    fields["day"] = (day - month).astype(np.int64) + 1
    fields["hour"], fields["minute"] = np.divmod(minutes, 60)
    fields["second"] = seconds + table["leap_second"]
