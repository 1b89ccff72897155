"""Positions and elevations, in the units that station lists write them in.

`116.28` is decimal degrees in one list and 28 minutes past 116° in the next, and `313` is 313 m or 31.3 m. So the
header or the operator states the unit. Without one, only decimal degrees and metres are read.
"""

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from lls_ingest.messages import Message


class Angle(StrEnum):
    DEGREES = "degrees"
    MINUTES = "degrees-minutes"
    SECONDS = "degrees-minutes-seconds"
    HUNDREDTHS = "hundredths"


class Height(StrEnum):
    METRES = "metres"
    DECIMETRES = "decimetres"
    KILOMETRES = "kilometres"
    FEET = "feet"


Unit = Angle | Height


class Units(NamedTuple):
    """What the operator says of a list whose header names none."""

    positions: Angle | None = None
    elevations: Height | None = None


class Axis(NamedTuple):
    positive: str
    negative: str
    limit: int


LONGITUDE = Axis("东经|東經|东|EAST|E", "西经|西經|西|WEST|W", 180)
LATITUDE = Axis("北纬|北緯|北|NORTH|N", "南纬|南緯|南|SOUTH|S", 90)
ANGLE_ADVICE = Message(
    "say which is meant with --positions degrees, degrees-minutes, "
    "degrees-minutes-seconds or hundredths, or in the header, as in 经度(度), 经度(度分), 经度(度分秒) or 经度(0.01度)"
)
HEIGHT_ADVICE = Message(
    "say which is meant with --elevations metres or decimetres, or in the header, as in 海拔(0.1米)"
)

_METRES = {Height.METRES: 1, Height.DECIMETRES: 0.1, Height.KILOMETRES: 1000, Height.FEET: 0.3048}
_NUMBER = r"\d+(?:\.\d+)?"
# NFKC has made an O of º, and combining marks of the ring and the accent that people type for degrees and minutes.
_DEGREE_MARK = "[°度O\u030a]"
_SEXAGESIMAL = re.compile(
    rf"(\d+) ?(?:{_DEGREE_MARK}|[-: ]) ?({_NUMBER}) ?(?:['′’‘分\u0301:-] ?)?"
    rf"(?:(?<![\d.])({_NUMBER}) ?(?:[\"”“〃秒]|['′’]{{2}})?)?"
)
_LOW_SHARE = 0.6
"""Of decimal fractions, the share that could be minutes by chance."""


def read_number(text: str) -> float:
    if not re.fullmatch(r"[-+]?\d+(\.\d*)?(E[-+]\d\d?)?", text, re.IGNORECASE):
        raise ValueError(Message("is not a number"))
    return float(text)


def read_degrees(axis: Axis, text: str, unit: Unit | None) -> float:
    sign, text = _without_hemisphere(axis, text)
    if match := _SEXAGESIMAL.fullmatch(text):
        return sign * _joined(*(float(part or 0) for part in match.groups()))
    number = read_number(text)
    if unit in (Angle.MINUTES, Angle.SECONDS):
        is_packed = number > axis.limit or bool(re.match(r"\d{4}", text))
        return sign * (_packed(axis, number, unit) if is_packed else _dotted(number, unit))
    return sign * (number / 100 if unit is Angle.HUNDREDTHS else number)


def read_metres(text: str, unit: Unit | None) -> float:
    if (bare := re.sub("(?i) ?[m米]$", "", text)) != text:
        text, unit = bare, Height.METRES
    # An estimate is marked with 约, or in the national climate records by adding 100000 to the tenths.
    text = re.sub(r"^约 ?|^1(?=\d{5}$)" if unit is Height.DECIMETRES else "^约 ?", "", text)
    if re.fullmatch(r"\d[.,]\d{3}", text) and not text.endswith(".000") and unit is not Height.KILOMETRES:
        raise ValueError(Message("can be read in two ways: write metres with one decimal, as in 25.0 or 1234.0"))
    if re.fullmatch(r"\d{5}", text) and unit is None:
        raise ValueError(
            Message(
                "can be read in two ways: write metres with one decimal, as in 25.0, or {height_advice}",
                height_advice=HEIGHT_ADVICE,
            )
        )
    if re.fullmatch(r"\d[, .']\d{3}[.,]\d+|\d[ ']\d{3}", text):
        text = text[0] + text[2:]
    return read_number(text.replace(",", ".")) * (_METRES[unit] if isinstance(unit, Height) else 1)


def bare_number(axis: Axis, text: str) -> float | None:
    """The size of a position that is written as one number, and so does not show its unit."""
    try:
        return read_number(_without_hemisphere(axis, text)[1])
    except ValueError:
        return None


class Fractions(NamedTuple):
    """How far some positions look like degrees.minutes. Whole degrees and repeats say nothing, and are not counted."""

    under_60: int
    total: int

    @classmethod
    def of(cls, numbers: Iterable[float]) -> "Fractions":
        digits = [f"{number:.4f}"[-4:] for number in set(numbers) if number % 1]
        if all(each.endswith("000") for each in digits):
            return cls(0, 0)
        return cls(sum(each[0] < "6" and each[2] < "6" for each in digits), len(digits))

    @property
    def chance(self) -> float:
        """Chernoff's bound on decimal degrees looking so. A long list may have a few slips, but not one in ten."""
        share = self.under_60 / (self.total or 1)
        if share < 0.9:
            return 1.0
        slips = (1 - share) * math.log((1 - share) / (1 - _LOW_SHARE)) if share < 1 else 0
        return math.exp(-self.total * (share * math.log(share / _LOW_SHARE) + slips))


def _without_hemisphere(axis: Axis, text: str) -> tuple[int, str]:
    if not re.search(r"\d", text):
        raise ValueError(Message("is not a number"))
    text, signs = text.upper().replace(",", ".").strip(), []
    for sign, words in ((1, f"{axis.positive}|^\\+"), (-1, f"{axis.negative}|^-")):
        text, count = re.subn(f"^(?:{words}) ?| ?(?:{words})$", "", text)
        signs += [sign] * count
    if len(signs) > 1:
        raise ValueError(Message("names its hemisphere twice"))
    other = LATITUDE if axis is LONGITUDE else LONGITUDE
    if re.search(rf"^(?:{other.positive}|{other.negative}) ?\d|\d.*(?:{other.positive}|{other.negative})$", text):
        raise ValueError(Message("has the other axis's hemisphere: longitude and latitude seem swapped"))
    return signs[0] if signs else 1, re.sub(f" ?{_DEGREE_MARK}$", "", text)


def _packed(axis: Axis, number: float, unit: Unit) -> float:
    """11228 and 11228.13, or 1122808."""
    if unit is Angle.MINUTES:
        return _joined(*divmod(number, 100), 0)
    if number <= axis.limit * 100:
        raise ValueError(Message("has too few digits for degrees, minutes and seconds"))
    return _joined(number // 10_000, *divmod(number % 10_000, 100))


def _dotted(number: float, unit: Unit) -> float:
    """112.28, or 112.2808. A spreadsheet drops the last zero of 112.20, and single precision gives 112.279999."""
    is_whole_minutes = abs(number - round(number, 2)) < 1e-5
    if unit is Angle.MINUTES and not is_whole_minutes:
        raise ValueError(Message("has more than two digits for its minutes: is it decimal degrees, or has it seconds?"))
    degrees, fraction = divmod(Decimal(f"{number:.{2 if is_whole_minutes else 8}f}"), 1)
    minutes, seconds = divmod(fraction * 10_000, 100)
    return _joined(float(degrees), float(minutes), float(seconds))


def _joined(degrees: float, minutes: float, seconds: float) -> float:
    if max(minutes, seconds) >= 60:
        raise ValueError(Message("has 60 or more minutes or seconds"))
    return degrees + minutes / 60 + seconds / 3600
