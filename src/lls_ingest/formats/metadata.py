"""Station metadata (设备信息数据): the 21 elements of table A.1, their rules, and how each is written."""

import ipaddress
import re
from collections.abc import Callable
from datetime import date, datetime
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field

from lls_ingest.formats.beijing import BEIJING
from lls_ingest.formats.codes import LightningType, PowerSupply
from lls_ingest.formats.filenames import check_station_id
from lls_ingest.messages import Message

BASIC, INSTRUMENT = "BasicInformation", "LightningInstrument"
NO_ADDRESS = "*"
_MOST_ADDRESSES = 4


def _text(most: int) -> AfterValidator:
    def check(text: str) -> str:
        if not 0 < len(text) <= most:
            raise ValueError(
                Message("has {count} characters, and table A.1 allows 1 to {most}", count=len(text), most=most)
            )
        if not text.replace("\u3000", " ").isprintable():
            raise ValueError(Message("holds a control character"))
        return text

    return AfterValidator(check)


def _check_addresses(text: str) -> str:
    addresses = text.split("/")
    if len(addresses) > _MOST_ADDRESSES:
        raise ValueError(Message("lists more than four addresses: national, provincial and two backups"))
    for address in addresses:
        try:
            if address != NO_ADDRESS:
                ipaddress.IPv4Address(address)
        except ValueError:
            raise ValueError(Message("{address!r} is neither an IPv4 address nor *", address=address)) from None
    return text


def _whole_beijing_second(time: datetime) -> datetime:
    return time.astimezone(BEIJING).replace(microsecond=0)


def _decimals(places: int) -> AfterValidator:
    return AfterValidator(lambda value: round(value, places) + 0.0)


_Text10 = Annotated[str, _text(10)]
_Text20 = Annotated[str, _text(20)]


class StationMetadata(BaseModel):
    """One record. A centre's station list rarely has the instrument's details, so those may be missing."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    station_id: Annotated[str, AfterValidator(check_station_id)]
    name: _Text20
    longitude: Annotated[float, Field(ge=-180, le=180), _decimals(4)]
    latitude: Annotated[float, Field(ge=-90, le=90), _decimals(4)]
    elevation_m: Annotated[float, Field(ge=-500, le=9999.9), _decimals(1)] | None = None
    reported_at: Annotated[AwareDatetime, AfterValidator(_whole_beijing_second)]
    environment: _Text20 | None = None
    frequency_band: _Text10 | None = None
    lightning_type: LightningType | None = None
    installed_on: date | None = None
    model: _Text20 | None = None
    manufacturer: _Text20 | None = None
    electronics_model: _Text20 | None = None
    power_box_model: _Text20 | None = None
    electronics_serial: _Text20 | None = None
    power_box_serial: _Text20 | None = None
    verified_on: date | None = None
    license: _Text20 | None = None
    power_supply: PowerSupply | None = None
    communication: _Text10 | None = None
    destinations: Annotated[str, AfterValidator(_check_addresses)] | None = None
    """Where the sensor sends to, not its own address: up to four, with `/` between and `*` for none."""


class Alphabet(NamedTuple):
    """What the table allows in a text. Annex B's own sample breaks this, so other text is only remarked on."""

    pattern: re.Pattern[str]
    words: str


_ALPHANUMERIC = Alphabet(re.compile("[A-Za-z0-9]+"), Message("letters and digits"))
_DIGITS = Alphabet(re.compile("[0-9]+"), Message("digits"))
_LETTERS = Alphabet(re.compile("[A-Za-z]+"), Message("letters"))
_UNSIGNED = Alphabet(re.compile("[0-9.]+"), Message("a position north and east"))


class Element(NamedTuple):
    tag: str
    field: str
    chinese: str
    attributes: dict[str, str]
    """As annex B prints them, with its spelling of "Type"."""
    write: Callable[[Any], str] = str
    alphabet: Alphabet | None = None

    def text(self, record: StationMetadata) -> str:
        value = getattr(record, self.field)
        return "" if value is None else self.write(value)


def _string(length: int) -> dict[str, str]:
    return {"Tpye": "string", "Length": str(length)}


_DEGREES = {"Tpye": "float", "Precision": "4"}
_DAY = {"Tpye": "string", "Format": "YYYYMMDD"}
_INSTANT = {"Tpye": "string", "Format": "YYYYMMDDHHMMSS"}

SECTIONS = {
    BASIC: [
        Element("StationID", "station_id", "区站号", _string(5)),
        Element("StationName", "name", "台站名称", _string(20)),
        Element("Longitude", "longitude", "台站经度", _DEGREES, "{:08.4f}".format, _UNSIGNED),
        Element("Latitude", "latitude", "台站纬度", _DEGREES, "{:07.4f}".format, _UNSIGNED),
        Element("Elevation", "elevation_m", "观测场海拔高度", {"Tpye": "float", "Precision": "1"}, "{:.1f}".format),
        Element("Date", "reported_at", "编报日期", _INSTANT, "{:%Y%m%d%H%M%S}".format),
        Element("Environment", "environment", "电磁环境", _string(20)),
    ],
    INSTRUMENT: [
        Element("FrequencyBand", "frequency_band", "观测频段", _string(10)),
        Element("LightningType", "lightning_type", "可观测闪电类型", {"Tpye": "string"}, "{:d}".format),
        Element("CDate", "installed_on", "安装时间", _DAY, "{:%Y%m%d}".format),
        Element("Model", "model", "设备规格型号", _string(20), alphabet=_ALPHANUMERIC),
        Element("Manufacturer", "manufacturer", "设备生产厂家", _string(20), alphabet=_ALPHANUMERIC),
        Element("EBM", "electronics_model", "电子盒型号", _string(20), alphabet=_ALPHANUMERIC),
        Element("PBM", "power_box_model", "电源盒型号", _string(20), alphabet=_ALPHANUMERIC),
        Element("EBSN", "electronics_serial", "电子盒序列号", _string(20), alphabet=_DIGITS),
        Element("PBSN", "power_box_serial", "电源盒序列号", _string(20), alphabet=_DIGITS),
        Element("VDate", "verified_on", "检定日期", _DAY, "{:%Y%m%d}".format),
        Element("License", "license", "许可证号", _string(20), alphabet=_ALPHANUMERIC),
        Element("Power", "power_supply", "供电方式", {"Tpye": "integer"}, "{:d}".format),
        Element("Communication", "communication", "通信方式", _string(10), alphabet=_LETTERS),
        Element("IP", "destinations", "IP地址", _string(64)),
    ],
}
ELEMENTS = {element.field: element for section in SECTIONS.values() for element in section}
