"""Every configuration key, with its default and its limits."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from lls_ingest.formats.checksum import DEFAULT_CHECKSUM, rule_named
from lls_ingest.formats.filenames import check_centre, check_extension, check_station_id
from lls_ingest.ingest.days import DayBy
from lls_ingest.ingest.framer import DEFAULT_UDP_SENDERS
from lls_ingest.settings.address import Address, Network, parse_network
from lls_ingest.stations.locator import DEFAULT_STATIONS
from lls_ingest.stations.rules import HealthRules

MIB = 2**20
Transport = Literal["udp", "tcp"]
_T = TypeVar("_T")


def _from_text(parse: Callable[[str], _T]) -> PlainValidator:
    return PlainValidator(lambda value: parse(str(value)))


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("write a number, not true or false")
    return value


def _check_path(value: object) -> object:
    if isinstance(value, str) and (not value or not value.isprintable()):
        raise ValueError(f'{value!r} is not a directory\'s name: write a path such as "/var/lib/lls-ingest"')
    return value


def _expand_home(path: Path) -> Path:
    try:
        return path.expanduser()
    except RuntimeError:
        raise ValueError(f"there is no home directory for {path}: write the full path") from None


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


_AS_TEXT = PlainSerializer(lambda value: "" if value is None else str(value), when_used="json")
_Address = Annotated[Address, _from_text(Address.parse), _AS_TEXT]
_AddressOrOff = Annotated[Address | None, _from_text(lambda text: Address.parse(text) if text else None), _AS_TEXT]
_Network = Annotated[Network, _from_text(parse_network), _AS_TEXT]
_Directory = Annotated[Path, BeforeValidator(_check_path), AfterValidator(_expand_home)]
_Count = Annotated[int, Field(ge=1), BeforeValidator(_not_a_switch)]
_Seconds = Annotated[float, Field(ge=0), BeforeValidator(_not_a_switch)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)


class Archive(Section):
    directory: _Directory = Path("data")
    extension: Annotated[str, AfterValidator(check_extension)] = ""
    day_by: DayBy = "observation"
    late_days: _Count = Field(7, le=36_600)
    sync_interval_s: _Seconds = Field(1.0, le=3600)
    buffer_mib: _Count = 256


class Frames(Section):
    checksum: Annotated[str, AfterValidator(lambda name: rule_named(name).name)] = DEFAULT_CHECKSUM
    drop_duplicates: bool = True


class Quarantine(Section):
    daily_mib: _Count = 1024
    min_free_mib: _Count = 1024


class Listen(Section):
    transport: Annotated[Transport, BeforeValidator(_lower_case)] = "udp"
    address: _Address = Address.parse("127.0.0.1:18484")
    allow: tuple[_Network, ...] | None = None
    carries: Literal["frames", "metadata"] = "frames"
    receive_buffer_mib: _Count = Field(32, le=1023)

    @field_validator("allow")
    @classmethod
    def _check_allow(cls, allow: tuple[Network, ...] | None, info: ValidationInfo) -> Any:  # noqa: ANN401
        address = info.data.get("address")
        if allow is None and address and not address.host.is_loopback:
            raise ValueError(
                f"is required, because {address} is reachable from other hosts: "
                'list the sensors\' networks, such as allow = ["192.0.2.0/24"]'
            )
        if allow == ():
            raise ValueError('is empty, so nobody could send: list networks, such as ["192.0.2.0/24"]')
        return allow

    @field_validator("carries")
    @classmethod
    def _check_carries(cls, carries: str, info: ValidationInfo) -> str:
        if carries == "metadata" and info.data.get("transport") == "udp":
            raise ValueError('metadata comes over TCP only: set transport = "tcp"')
        return carries

    def __str__(self) -> str:
        return f"{self.transport}://{self.address}"


class Limits(Section):
    connections: _Count = 16_000
    connections_per_address: _Count = 8_000
    udp_senders: _Count = DEFAULT_UDP_SENDERS
    stations: _Count = Field(DEFAULT_STATIONS, le=50_000)
    idle_timeout_s: _Seconds = 900


class Stations(Section):
    inbox: _Directory = Path("inbox")
    retired: tuple[Annotated[str, AfterValidator(check_station_id)], ...] = ()


class Range(Section):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.bounds[0] > self.bounds[1]:
            raise ValueError("min is above max: swap them")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max


class ValueLimits(Section):
    dop: Range = Range(max=10)
    crystal_offset_hz: Range = Range()
    clock_stability_ns: Range = Range()
    board_temperature_c: Range = Range(min=-40, max=85)
    power_temperature_c: Range = Range(min=-40, max=85)
    board_voltage_v: Range = Range()
    power_voltage_v: Range = Range()


class Health(Section):
    interval_s: _Seconds = Field(60, ge=0.05)
    http: _AddressOrOff = Address.parse("127.0.0.1:18480")
    status_period_s: _Seconds = Field(30, ge=0.1, le=86_400)
    max_clock_offset_s: _Seconds = 60
    max_reject_share: float = Field(0.2, ge=0, le=1)
    limits: ValueLimits = ValueLimits()

    def rules(self) -> HealthRules:
        limits = {name: limit.bounds for name, limit in self.limits}
        return HealthRules(self.status_period_s, self.max_clock_offset_s, self.max_reject_share, limits)


class Settings(Section):
    centre: Annotated[str, AfterValidator(check_centre)] = "BABJ"
    archive: Archive = Archive()
    frames: Frames = Frames()
    quarantine: Quarantine = Quarantine()
    listen: tuple[Listen, ...] = (Listen(transport="udp"), Listen(transport="tcp"))
    limits: Limits = Limits()
    stations: Stations = Stations()
    health: Health = Health()

    @model_validator(mode="after")
    def _check_inbox(self) -> Self:
        root = self.archive.directory.resolve()
        inbox = (root / self.stations.inbox).resolve()
        if root.is_relative_to(inbox) or inbox in (root / name for name in ("quarantine", "state", "manifests")):
            raise ValueError("stations.inbox must be a folder of its own, since every file in it is moved away")
        return self

    @model_validator(mode="after")
    def _check_listeners(self) -> Self:
        if not self.listen:
            raise ValueError("listen is empty: add a [[listen]] section, or leave the key out for loopback")
        names = [str(listen) for listen in self.listen]
        for index, name in enumerate(names):
            if self.listen[index].address.port and (first := names.index(name)) < index:
                raise ValueError(f"listen[{index}] repeats listen[{first}], {name}: remove one of them")
        return self
