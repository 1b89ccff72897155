"""Frames built with `struct`, straight from the tables, so that tests do not lean on the code under test."""

import struct
from datetime import datetime, timedelta, timezone

from tests.support.checksums import check_byte

BEIJING = timezone(timedelta(hours=8))
NOON = datetime(2026, 7, 1, 12, 0, 0, tzinfo=BEIJING)
WUHAN = (114.0513, 30.5978)


def now():
    return datetime.now(BEIJING).replace(microsecond=0)


def sealed(body, rule="sum8:0"):
    return body + bytes([check_byte(body, rule)]) + b"\r"


def _clock(time, order):
    year, *rest = time.timetuple()[:6] if isinstance(time, datetime) else time
    return struct.pack(order + "H", year) + bytes(rest)


def status(time=NOON, *, place=WUHAN, work=b"10", values=None, reserved=b"", order="<", rule="sum8:0"):
    """`time` is a datetime, or six numbers that need not make one."""
    values = values or (1.5, -0.5, 35.0, 41.5, 5.0, 12.25, 20.125, 80.0, 9.5, 1.0, 0.5)
    numbers = struct.pack(order + "13f", *place, *values)
    return sealed(b"\xeb\x90\x00" + _clock(time, order) + work + numbers + reserved.ljust(16, b"/"), rule)


def stroke(serial=0, time=NOON, *, place=WUHAN, kind=2, subsecond=None, reserved=b"", order="<", rule="sum8:0"):
    """Strokes with different serials differ: it is both their number and their sub-second."""
    head = b"\xeb\x90\x01" + struct.pack(order + "Bi", serial % 256, kind)
    subsecond = subsecond or str(serial).zfill(7).encode()
    numbers = struct.pack(order + "6f3i2f", *place, 0.5, -0.25, 1.5, 0.125, 18, 42, 300, 999999, 999999)
    return sealed(head + _clock(time, order) + subsecond + numbers + reserved.ljust(20, b"/"), rule)


def strokes(serials, time=NOON, **fields):
    return [stroke(serial, time, **fields) for serial in serials]


def with_bad_checksum(frame):
    return frame[:-2] + bytes([frame[-2] ^ 0x5A]) + frame[-1:]


def flash_file(day=NOON):
    return f"UPAR-LLS-FlashData_C_BABJ_{day:%Y%m%d}.bin"


def status_file(day=NOON):
    return f"UPAR-LLS-StatusData_C_BABJ_{day:%Y%m%d}.bin"


def split(data, size=88):
    return [data[at : at + size] for at in range(0, len(data), size)]
