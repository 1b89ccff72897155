"""The standard's file names (sections 4.3.1, 5.3.1 and 6.3.1). `str()` builds one; `parse` reads one."""

import re
from dataclasses import dataclass
from datetime import date
from typing import Self

from lls_ingest.formats.codes import FrameKind
from lls_ingest.messages import Message

METADATA_NAME_START = "UPAR-LLS-StationMetadata_I_"
_DATA_TYPES = {FrameKind.STATUS: "StatusData", FrameKind.STROKE: "FlashData"}
_KINDS = {name: kind for kind, name in _DATA_TYPES.items()}
_CENTRE = "[A-Z0-9]{4}"
_STATION_ID = "[A-Za-z0-9]{5}"
_EXTENSION = "[A-Za-z0-9_-]{1,64}"
_DAILY = re.compile(rf"UPAR-LLS-({'|'.join(_KINDS)})_C_({_CENTRE})_([0-9]{{8}})(?:_({_EXTENSION}))?\.bin")
_METADATA = re.compile(rf"UPAR-LLS-StationMetadata_I_({_STATION_ID})_([0-9]{{4}})([0-9]{{2}})(?:_({_EXTENSION}))?\.xml")


def check_centre(centre: str) -> str:
    if not re.fullmatch(_CENTRE, centre):
        raise ValueError(
            Message("{centre!r} is not a centre code: use four capital letters or digits, such as BABJ", centre=centre)
        )
    return centre


def check_station_id(station_id: str) -> str:
    if not re.fullmatch(_STATION_ID, station_id):
        raise ValueError(
            Message("{station_id!r} is not a station id: use five letters or digits", station_id=station_id)
        )
    return station_id


def check_extension(extension: str) -> str:
    if extension and not re.fullmatch(_EXTENSION, extension):
        raise ValueError(
            Message(
                "{extension!r} cannot stand in a file name as AAA: use up to 64 letters, digits, - and _",
                extension=extension,
            )
        )
    return extension


def daily_name_start(kind: FrameKind) -> str:
    """What stands before the centre."""
    return f"UPAR-LLS-{_DATA_TYPES[kind]}_C_"


def is_daily_name(name: str) -> bool:
    """Whether `DailyFileName.parse` takes it. Much quicker than trying."""
    try:
        return bool((match := _DAILY.fullmatch(name)) and date.fromisoformat(match[3]))
    except ValueError:
        return False


def _suffix(extension: str) -> str:
    return f"_{extension}" if extension else ""


@dataclass(frozen=True)
class DailyFileName:
    """`UPAR-LLS-StatusData_C_CCCC_YYYYMMDD[_AAA].bin`, or the same with `FlashData`."""

    kind: FrameKind
    centre: str
    day: date
    extension: str = ""

    def __post_init__(self) -> None:
        if self.kind not in _DATA_TYPES:
            raise ValueError("only status and stroke frames have daily files")
        check_centre(self.centre)
        check_extension(self.extension)

    def __str__(self) -> str:
        return f"{daily_name_start(self.kind)}{self.centre}_{self.day:%Y%m%d}{_suffix(self.extension)}.bin"

    @classmethod
    def parse(cls, name: str) -> Self:
        if not (match := _DAILY.fullmatch(name)):
            raise ValueError(f"{name!r} is not a name like UPAR-LLS-FlashData_C_CCCC_YYYYMMDD[_AAA].bin")
        data_type, centre, day, extension = match.groups("")
        try:
            return cls(_KINDS[data_type], centre, date.fromisoformat(day), extension)
        except ValueError:
            raise ValueError(f"{name!r} has the impossible date {day}") from None


@dataclass(frozen=True)
class MetadataFileName:
    """`UPAR-LLS-StationMetadata_I_IIiii_YYYYMM[_AAA].xml`."""

    station_id: str
    year: int
    month: int
    extension: str = ""

    def __post_init__(self) -> None:
        check_station_id(self.station_id)
        if not (1 <= self.year <= 9999 and 1 <= self.month <= 12):
            raise ValueError(f"there is no month {self.year}-{self.month:02}")
        check_extension(self.extension)

    def __str__(self) -> str:
        month = f"{self.year:04}{self.month:02}"
        return f"{METADATA_NAME_START}{self.station_id}_{month}{_suffix(self.extension)}.xml"

    @classmethod
    def parse(cls, name: str) -> Self:
        if not (match := _METADATA.fullmatch(name)):
            raise ValueError(f"{name!r} is not a name like UPAR-LLS-StationMetadata_I_IIiii_YYYYMM[_AAA].xml")
        station_id, year, month, extension = match.groups("")
        return cls(station_id, int(year), int(month), extension)
