"""Tables A.2 and A.3 as NumPy dtypes. Every byte offset in the project comes from here."""

from struct import Struct
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.codes import FrameKind

ByteOrder = Literal["little", "big"]
Rows = NDArray[np.uint8]
"""Frames of one kind, one to a row."""
Table = NDArray[np.void]
"""A structured array, one element to a frame."""
Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]

SYNC = b"\xeb\x90"
TERMINATOR = 0x0D
HEAD_SIZE = len(SYNC) + 1
"""The sync word and the kind: enough to know a frame's length."""


class Layout:
    """One kind of frame, little-endian. `swap` turns rows from either byte order into the other."""

    def __init__(self, kind: FrameKind, body: list[tuple[str, str]]) -> None:
        self.kind = kind
        self.head = SYNC + bytes([kind])
        self.dtype = np.dtype([("head", f"V{HEAD_SIZE}"), *body, ("checksum", "u1"), ("terminator", "u1")])
        self.size = self.dtype.itemsize
        self.whole = np.dtype(f"V{self.size}")
        """A frame as one item, which NumPy copies faster than a row or a record."""
        self.floats = [name for name, code in body if code == "<f4"]
        (self.digit_field,) = (name for name, code in body if code.startswith("("))
        self.time_columns = slice(self.columns("year").start, self.columns("second").stop)
        self._unpackers = {
            name: Struct(f"<{self.columns(name).start}x{np.dtype(code).char}").unpack_from
            for name, code in body
            if code.startswith("<")
        }
        self._swapped_columns = np.arange(self.size)
        for name, code in body:
            if code.startswith("<"):
                columns = self.columns(name)
                self._swapped_columns[columns] = self._swapped_columns[columns][::-1]

    def columns(self, name: str) -> slice:
        fields: Any = self.dtype.fields
        dtype, offset = fields[name]
        return slice(offset, offset + dtype.itemsize)

    def rows(self, data: bytes) -> Rows:
        return np.frombuffer(data, np.uint8).reshape(-1, self.size)

    def view(self, rows: Rows) -> Table:
        return np.frombuffer(np.ascontiguousarray(rows), self.dtype)  # A tenth of the cost of `ndarray.view`.

    def numbers(self, rows: Rows, name: str) -> Any:  # noqa: ANN401
        """A field of several bytes, as `arithmetic.Numbers`."""
        return self._unpackers[name](rows.tobytes())[0] if len(rows) == 1 else self.view(rows)[name].copy()

    def swap(self, rows: Rows) -> Rows:
        return rows.take(self._swapped_columns, axis=1)

    def is_framed(self, rows: Rows) -> Mask:
        """Which rows begin and end as this kind of frame does, whatever lies between."""
        fields = self.view(rows)
        framed: Mask = (fields["head"] == np.void(self.head)) & (fields["terminator"] == TERMINATOR)
        return framed


_TIME = [("year", "<u2"), ("month", "u1"), ("day", "u1"), ("hour", "u1"), ("minute", "u1"), ("second", "u1")]
_POSITION = [("longitude", "<f4"), ("latitude", "<f4")]

STATUS = Layout(
    FrameKind.STATUS,
    [
        *_TIME,
        ("work_status", "(2,)u1"),  # ResultOST
        *_POSITION,
        ("dop", "<f4"),
        ("crystal_offset_hz", "<f4"),  # FError
        ("board_temperature_c", "<f4"),  # TMainB
        ("power_temperature_c", "<f4"),  # TPower
        ("board_voltage_v", "<f4"),  # VMainB
        ("power_voltage_v", "<f4"),  # VPower
        ("clock_stability_ns", "<f4"),  # SClock
        ("threshold", "<f4"),
        ("noise", "<f4"),  # TCR
        ("ad_slope", "<f4"),  # ADS
        ("ad_error", "<f4"),  # ADE
        ("reserved", "V16"),  # Reserved1 to Reserved4
    ],
)

STROKE = Layout(
    FrameKind.STROKE,
    [
        ("number", "u1"),  # Num
        ("stroke_type", "<i4"),  # FType
        *_TIME,
        ("subsecond_100ns", "(7,)u1"),  # MSecond
        *_POSITION,
        ("north_south_peak_v", "<f4"),  # Bnw
        ("east_west_peak_v", "<f4"),  # Bes
        ("electric_peak_v", "<f4"),  # E
        ("steepest_magnetic_v", "<f4"),  # MSP, row 18
        # The table calls the next three "short", but only four bytes each add up to 88.
        ("steepest_time_100ns", "<i4"),  # MSP, row 19
        ("peak_time_100ns", "<i4"),  # PP
        ("zero_crossing_time_100ns", "<i4"),  # HWP
        ("reserved_1", "<f4"),
        ("reserved_2", "<f4"),
        ("reserved", "V20"),  # Reserved3 to Reserved7
    ],
)

LAYOUTS = {layout.kind: layout for layout in (STATUS, STROKE)}
