"""Frames in each time dialect, written without the code under test."""

from datetime import datetime

from tests.support import wire


def _bcd(number):
    return int(str(number), 16)


def _years(year, order):
    """By the dialect's names with binary and with BCD fields."""
    short, end = year % 100, "little" if order == "<" else "big"
    full, small, small_bcd = (number.to_bytes(2, end) for number in (year, short, _bcd(short)))
    return {
        ("standard", "bcd-fields"): full,
        ("swapped", "swapped-bcd-fields"): full[::-1],
        ("short", "short-bcd-fields"): small,
        ("short-swapped", "short-swapped-bcd-fields"): small[::-1],
        ("split", "split-bcd-fields"): bytes([20, short]),
        ("split-swapped", "split-swapped-bcd-fields"): bytes([short, 20]),
        ("bcd-year", "bcd"): bytes([0x20, _bcd(short)]),
        ("bcd-year-swapped", "bcd-swapped"): bytes([_bcd(short), 0x20]),
        ("bcd-year-short", "bcd-short"): small_bcd,
        ("bcd-year-short-swapped", "bcd-short-swapped"): small_bcd[::-1],
    }


DIALECTS = [name for names in _years(2026, "<") for name in names]
UNMIXED = [name for name in DIALECTS if "bcd-fields" not in name and "bcd-year" not in name]
NO_FIX = (999999, 999999)


def _rewritten(frame, at, dialect, time, order, rule):
    year, *rest = time.timetuple()[:6] if isinstance(time, datetime) else time
    names, octets = next(each for each in _years(year, order).items() if dialect in each[0])
    octets += bytes(map(_bcd, rest) if dialect == names[1] else rest)
    return wire.sealed(frame[:at] + octets + frame[at + 7 : -2], rule)


def status(dialect, time=wire.NOON, *, order="<", rule="sum8:0", **fields):
    return _rewritten(wire.status(order=order, **fields), 3, dialect, time, order, rule)


def stroke(dialect, time=wire.NOON, *, serial=0, order="<", rule="sum8:0", **fields):
    return _rewritten(wire.stroke(serial, order=order, **fields), 8, dialect, time, order, rule)
