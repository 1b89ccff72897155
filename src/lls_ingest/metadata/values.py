"""Reads one element's value as people type it and spreadsheets rewrite it.

Each reader returns the value or raises `ValueError`. None of them guesses where two readings are possible.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial

from lls_ingest.formats.beijing import BEIJING
from lls_ingest.formats.codes import MISSING_NUMBER, LightningType, PowerSupply
from lls_ingest.messages import Message, joined
from lls_ingest.metadata.units import LATITUDE, LONGITUDE, Unit, read_degrees, read_metres

Remark = Callable[[str], None]

_SCIENTIFIC = re.compile(r"(\d)(?:[.,](\d+))?E\+(\d{1,2})", re.IGNORECASE)
_GROUPED = re.compile(r"\d{1,3}(?:([, '])\d{3})(?:\1\d{3})*(?:\.0+)?")
_CLOCK = r"(?:[ T]*(\d{1,2})[:时](\d{1,2})(?:[:分](\d{1,2})(?:\.0+)?)?[分秒]? ?([AP]M)?(?:\+08:?00)?)?"
_YEAR_FIRST = re.compile(r"(\d{4}) ?[-/.年] ?(\d{1,2}) ?[-/.月] ?(\d{1,2}) ?日?" + _CLOCK, re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4})" + _CLOCK, re.IGNORECASE)
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30, tzinfo=BEIJING)
_SPREADSHEET_ERROR = re.compile(r"#+|#(?:N/A|[A-Z/0]+[!?])")
_MISSING = re.compile(
    rf"[-—–―－_/／\\]+|无|暂无|空|缺|缺测|未知|不详|N/?A|NULL|NONE|{MISSING_NUMBER}(?:[.,]0+)?|999[, ]999(?:\.0+)?",
    re.IGNORECASE,
)
_MISSING_ELEVATION = re.compile(r"(?:-9{3,6}|9{5}|999998)(?:[.,][09]+)?|NAN", re.IGNORECASE)
LONGEST_VALUE = 1000
_YEARS = range(1950, 2100)
_FREE_TEXT = ("name", "environment")
_LIGHTNING_TYPES = dict(zip(("云闪", "地闪", "云闪和地闪"), LightningType, strict=True))
_POWER_SUPPLIES = dict(zip(("其他", "直流电", "交流电"), PowerSupply, strict=True))


def marks_missing(field: str, text: str) -> bool:
    """Whether a list's cell stands for no value. Of the surroundings, 无 is a statement: nothing interferes."""
    if field == "elevation_m" and _MISSING_ELEVATION.fullmatch(text):
        return True
    return bool(_MISSING.fullmatch(text)) and (field, text) != ("environment", "无")


def read_value(field: str, text: str, unit: Unit | None, remark: Remark) -> object:
    """`None` for a value that is empty or marked as missing."""
    # A line break within a value comes from a page's margin, and is no part of it.
    text = "".join(line.strip() for line in re.sub(r"[\u200b-\u200f\u2060\ufeff]", "", text).split("\n"))
    if len(text) > LONGEST_VALUE:
        raise ValueError(Message("is too long: it has over {longest_value:,} characters", longest_value=LONGEST_VALUE))
    text = text.replace("\xa0", " ")
    text = unicodedata.normalize("NFC" if field in _FREE_TEXT else "NFKC", text).replace("\N{MINUS SIGN}", "-")
    if not text.strip("/"):
        return None
    if _SPREADSHEET_ERROR.fullmatch(text):
        raise ValueError(Message("is a spreadsheet's error mark, not a value"))
    if field not in _READERS and field not in _MEASURES:
        return _undo_scientific(text)
    if marks_missing(field, text):
        return None
    return _MEASURES[field](text, unit) if field in _MEASURES else _READERS[field](text, remark)


def _undo_scientific(text: str) -> str:
    if not (match := _SCIENTIFIC.fullmatch(text)):
        return text
    digits = match[1] + (match[2] or "")
    if len(digits) <= int(match[3]):
        raise ValueError(
            Message("has lost digits in a spreadsheet: format the column as text, and type the value again")
        )
    return format(Decimal(text.replace(",", ".")).normalize(), "f")


def _whole_number(text: str) -> str:
    """Digits without the separators and the `.0` that a number format adds. Other text stays as it is."""
    text = _undo_scientific(text)
    if _GROUPED.fullmatch(text):
        text = re.sub("[, ']", "", text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _station_id(text: str, remark: Remark) -> str:
    text = _whole_number(text).upper()
    if text.isdecimal() and len(text) == 4:
        remark(Message("has four digits, so it is read as 0{text}: a spreadsheet drops a leading zero", text=text))
        return f"0{text}"
    return text


def _instant(text: str, remark: Remark) -> datetime:
    digits = _whole_number(text)
    if re.fullmatch(r"\d{8}(\d{4}(\d\d)?)?", digits):
        parts = [int(digits[:4]), *map(int, re.findall("..", digits[4:]))]
    elif re.fullmatch(r"[3-6]\d{4}(\.\d+)?", digits):
        instant = _SPREADSHEET_DAY_ZERO + timedelta(seconds=round(float(digits) * 86_400))
        remark(Message("is read as a spreadsheet's day number, {instant:%Y-%m-%d}", instant=instant))
        return instant
    else:
        parts = _written_date(text)
    try:
        instant = datetime(*parts, tzinfo=BEIJING)  # type: ignore[arg-type,misc]  # Three to six numbers.
    except ValueError:
        raise ValueError(Message("is an impossible date or time")) from None
    if instant.year not in _YEARS:
        raise ValueError(Message("is not between {first} and {last}", first=_YEARS[0], last=_YEARS[-1]))
    return instant


def _written_date(text: str) -> list[int]:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = map(int, match.groups()[:3])
    elif match := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, match.groups()[:3])
        month, day = sorted((first, second))
        if month != day <= 12:
            raise ValueError(Message("can be day/month or month/day: write the year first, as in 2017-10-30"))
    else:
        raise ValueError(Message("is not a date: write it as 20171030, 20171030151500 or 2017-10-30 15:15:00"))
    hour, minute, second = (int(part or 0) for part in match.groups()[3:6])
    if half := match[7]:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    return [year, month, day, hour, minute, second]


def _day(text: str, remark: Remark) -> date:
    return _instant(text, remark).date()


def _code(meanings: Mapping[str, int], text: str, _remark: Remark) -> int:
    text = _whole_number(text)
    code = meanings.get(text, int(text) if text.isdecimal() else -1)
    if code not in meanings.values():
        codes = joined(", ", (f"{number:d} ({word})" for word, number in meanings.items()))
        raise ValueError(Message("is not in table C.1: use {codes}", codes=codes))
    return code


def _addresses(text: str, _remark: Remark) -> str:
    return re.sub(r"\s", "", text)


_MEASURES: dict[str, Callable[[str, Unit | None], float]] = {
    "longitude": partial(read_degrees, LONGITUDE),
    "latitude": partial(read_degrees, LATITUDE),
    "elevation_m": read_metres,
}
_READERS: dict[str, Callable[[str, Remark], object]] = {
    "station_id": _station_id,
    "reported_at": _instant,
    "installed_on": _day,
    "verified_on": _day,
    "lightning_type": partial(_code, _LIGHTNING_TYPES),
    "power_supply": partial(_code, _POWER_SUPPLIES),
    "destinations": _addresses,
}
