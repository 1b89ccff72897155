"""What the daemon knows of each station's health, in `state/stations.json`."""

import math
from collections import Counter
from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.ingest.framer import Sender
from lls_ingest.stations.locator import Station
from lls_ingest.stations.monitor import SavedState
from lls_ingest.storage.state import HostTime, Latitude, Longitude, Name, load_state, save_state

_MOST_STATIONS = 2**16
_MOST_IN_ONE_PLACE = 16


class _SavedStation(BaseModel):
    id: Name
    name: Name
    longitude: Longitude
    latitude: Latitude
    registered: bool
    arrived_s: HostTime | None
    announced: Literal["ok", "degraded", "silent"]
    reasons: list[Name] = Field(fail_fast=True)
    envelope: Name = "none"
    modem: Name | None = None
    state: Literal["ok", "degraded", "silent"] = "ok"
    since_s: HostTime | None = None
    observed_s: HostTime | None = None
    sender: tuple[Name, str, int, int] | None = None


class _Saved(BaseModel):
    version: Literal[1] = 1
    stations: list[_SavedStation] = Field([], max_length=_MOST_STATIONS, fail_fast=True)

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        """Unregistered stations are a kilometre apart. Locating a crowd of them would take quadratic time."""
        unregistered = (each for each in self.stations if not each.registered and (each.longitude or each.latitude))
        places = Counter((round(each.longitude, 2), round(each.latitude, 2)) for each in unregistered)
        if max(places.values(), default=0) > _MOST_IN_ONE_PLACE:
            raise ValueError("too many stations in one place")
        return self


def load_stations(directory: ArchiveDirectory) -> list[SavedState]:
    return [
        SavedState(
            Station(each.id, each.name, each.longitude, each.latitude, each.registered),
            math.nan if each.arrived_s is None else each.arrived_s,
            each.announced,
            each.reasons,
            each.envelope,
            each.modem,
            each.state,
            math.nan if each.since_s is None else each.since_s,
            math.nan if each.observed_s is None else each.observed_s,
            Sender(*each.sender) if each.sender else None,
        )
        for each in load_state(directory.state / "stations.json", _Saved).stations
    ]


def save_stations(directory: ArchiveDirectory, states: list[SavedState]) -> None:
    """Unchecked, since a value that loading refuses is no reason to stop now. NaN is written as null."""
    stations = [_SavedStation.model_construct(**(each._asdict() | each.station._asdict())) for each in states]
    save_state(directory.state / "stations.json", _Saved.model_construct(stations=stations))
