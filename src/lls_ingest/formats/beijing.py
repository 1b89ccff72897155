"""Beijing time: a fixed UTC+8, whatever the host's zone.

A day number counts Beijing dates from 1970-01-01.
"""

from datetime import date, datetime, timedelta, timezone

UTC_OFFSET_S = 8 * 3600
DAY_S = 86_400
BEIJING = timezone(timedelta(seconds=UTC_OFFSET_S))
_FIRST_ORDINAL = date(1970, 1, 1).toordinal()


def day_number(unix_s: float) -> int:
    return int((unix_s + UTC_OFFSET_S) // DAY_S)


def date_of(day: int) -> date:
    return date.fromordinal(_FIRST_ORDINAL + day)


def timestamp(unix_s: float) -> str:
    """ISO 8601 to the millisecond, with `+08:00`."""
    return datetime.fromtimestamp(unix_s, BEIJING).isoformat(timespec="milliseconds")


def day_of(day: date) -> int:
    return day.toordinal() - _FIRST_ORDINAL
