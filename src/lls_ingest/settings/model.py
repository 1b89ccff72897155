"""Every configuration key, with its default and its limits."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from lls_ingest.defaults import DEFAULT_CHECKSUM, DEFAULT_STATIONS, DEFAULT_UDP_SENDERS, DayBy
from lls_ingest.formats.filenames import check_centre, check_extension, check_station_id
from lls_ingest.messages import Message
from lls_ingest.settings.address import Address, Network, plain_host
from lls_ingest.settings.alarms import Alarm, by_name
from lls_ingest.settings.fields import (
    AddressField,
    Count,
    Directory,
    EnvelopeField,
    NetworkField,
    RemoteAddress,
    Seconds,
    Section,
    TransportField,
    not_a_switch,
)
from lls_ingest.settings.forwarding import Nats, Relay
from lls_ingest.settings.health import Health

MIB = 2**20
WITHOUT_DISK = "without disk"
"""The validation context in which paths are judged by their names alone."""


class Archive(Section):
    directory: Directory = Path("data")
    extension: Annotated[str, AfterValidator(check_extension)] = ""
    day_by: DayBy = "observation"
    late_days: Count = Field(7, le=36_600)
    sync_interval_s: Seconds = Field(1.0, le=3600)
    buffer_mib: Count = 256
    keep_days: Annotated[int, Field(ge=0), BeforeValidator(not_a_switch)] = 0

    @field_validator("keep_days")
    @classmethod
    def _check_keep_days(cls, keep_days: int, info: ValidationInfo) -> int:
        if 0 < keep_days < (late_days := info.data.get("late_days", 0)):
            raise ValueError(
                Message(
                    "must be 0 or at least late_days ({late_days}), or late frames would find their day gone",
                    late_days=late_days,
                )
            )
        return keep_days


def _rule_name(name: str) -> str:
    if name == DEFAULT_CHECKSUM:
        return name
    from lls_ingest.formats.checksum import rule_named  # Here, so that the usual settings are read without NumPy.

    return rule_named(name).name


class Frames(Section):
    checksum: Annotated[str, AfterValidator(_rule_name)] = DEFAULT_CHECKSUM
    learn_checksum: bool = True
    drop_duplicates: bool = True
    search_files: bool = False


class Quarantine(Section):
    daily_mib: Count = 1024
    min_free_mib: Count = 1024


class Listen(Section):
    transport: TransportField = "udp"
    address: AddressField = Address.parse("127.0.0.1:18484")
    allow: tuple[NetworkField, ...] | None = None
    proxies: tuple[NetworkField, ...] = ()
    carries: Literal["frames", "metadata"] = "frames"
    envelope: EnvelopeField = "auto"
    receive_buffer_mib: Count = Field(32, le=1023)

    @field_validator("allow")
    @classmethod
    def _check_allow(cls, allow: tuple[Network, ...] | None, info: ValidationInfo) -> Any:  # noqa: ANN401
        address = info.data.get("address")
        if allow is None and address and not address.host.is_loopback:
            raise ValueError(
                Message(
                    "is required, because {address} is reachable from other hosts: "
                    'list the sensors\' networks, such as allow = ["192.0.2.0/24"]',
                    address=address,
                )
            )
        if allow == ():
            raise ValueError(Message('is empty, so nobody could send: list networks, such as ["192.0.2.0/24"]'))
        return allow

    @field_validator("proxies")
    @classmethod
    def _check_proxies(cls, proxies: tuple[Network, ...], info: ValidationInfo) -> tuple[Network, ...]:
        if proxies and info.data.get("transport") == "udp":
            raise ValueError(Message('the PROXY protocol is read over TCP only: set transport = "tcp"'))
        return proxies

    @field_validator("carries")
    @classmethod
    def _check_carries(cls, carries: str, info: ValidationInfo) -> str:
        if carries == "metadata" and info.data.get("transport") == "udp":
            raise ValueError(Message('metadata comes over TCP only: set transport = "tcp"'))
        return carries

    def __str__(self) -> str:
        return f"{self.transport}://{self.address}"


class Dial(Section):
    address: RemoteAddress
    envelope: EnvelopeField = "auto"

    @field_validator("address")
    @classmethod
    def _plain_address(cls, address: Address) -> Address:
        """One spelling for each server, so that none is dialled twice."""
        return Address(plain_host(str(address.host)), address.port)

    def __str__(self) -> str:
        return f"tcp://{self.address}"


class Limits(Section):
    connections: Count = 16_000
    connections_per_address: Count = 8_000
    udp_senders: Count = DEFAULT_UDP_SENDERS
    stations: Count = Field(DEFAULT_STATIONS, le=50_000)
    idle_timeout_s: Seconds = 900


class Stations(Section):
    inbox: Directory = Path("inbox")
    retired: tuple[Annotated[str, AfterValidator(check_station_id)], ...] = ()


class Quality(Section):
    enabled: bool = True


class Settings(Section):
    centre: Annotated[str, AfterValidator(check_centre)] = "BABJ"
    archive: Archive = Archive()
    frames: Frames = Frames()
    quarantine: Quarantine = Quarantine()
    listen: tuple[Listen, ...] = (Listen(transport="udp"), Listen(transport="tcp"))
    dial: tuple[Dial, ...] = ()
    limits: Limits = Limits()
    stations: Stations = Stations()
    health: Health = Health()
    quality: Quality = Quality()
    relay: tuple[Relay, ...] = ()
    nats: Nats | None = None
    alarm: tuple[Alarm, ...] = ()

    @model_validator(mode="after")
    def _check_channel_names(self) -> Self:
        by_name(self.alarm)
        return self

    @model_validator(mode="after")
    def _check_inbox(self, info: ValidationInfo) -> Self:
        resolve = os.path.abspath if info.context == WITHOUT_DISK else os.path.realpath
        root = Path(resolve(self.archive.directory))
        inbox = Path(resolve(root / self.stations.inbox))
        if root.is_relative_to(inbox) or inbox in (root / name for name in ("quarantine", "state", "manifests")):
            raise ValueError(
                Message("stations.inbox must be a folder of its own, since every file in it is moved away")
            )
        return self

    @model_validator(mode="after")
    def _check_listeners(self) -> Self:
        if not self.listen and not self.dial:
            raise ValueError(Message("listen is empty: add a [[listen]] section, or leave the key out for loopback"))
        for key, sections in (("listen", self.listen), ("dial", self.dial), ("relay", self.relay)):
            names = list(map(str, sections))
            for index, name in enumerate(names):
                if sections[index].address.port and (first := names.index(name)) < index:
                    raise ValueError(
                        Message(
                            "{key}[{index}] repeats {key}[{first}], {name}: remove one of them",
                            key=key,
                            index=index,
                            first=first,
                            name=name,
                        )
                    )
        return self
