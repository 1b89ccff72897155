"""The checksum rules that the daemon has learned, in `state/checksums.json`."""

from typing import Literal

from pydantic import BaseModel, Field

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.dialects.learning import ChecksumLearner, LearnedRules
from lls_ingest.formats.checksum import NO_CHECKSUM, rule_named
from lls_ingest.settings.model import Settings
from lls_ingest.stations.locator import Station
from lls_ingest.storage.state import Latitude, Longitude, Name, load_state, save_state


class _Learned(BaseModel):
    station: Name
    longitude: Longitude
    latitude: Latitude
    rules: list[Name] = Field(fail_fast=True)


class _Saved(BaseModel):
    version: Literal[1] = 1
    stations: list[_Learned] = Field([], fail_fast=True)


def load_learner(settings: Settings) -> ChecksumLearner | None:
    """With what it knew before. `None` if the settings want nothing learned."""
    rule = rule_named(settings.frames.checksum)
    if not settings.frames.learn_checksum or rule is NO_CHECKSUM:
        return None
    learner = ChecksumLearner(rule, settings.limits.stations)
    saved = load_state(ArchiveDirectory.of(settings).state / "checksums.json", _Saved).stations
    learner.recall(
        [LearnedRules(Station(each.station, "", each.longitude, each.latitude, False), each.rules) for each in saved]
    )
    return learner


def save_rules(directory: ArchiveDirectory, learned: list[LearnedRules]) -> None:
    stations = [
        _Learned(station=station.id, longitude=station.longitude, latitude=station.latitude, rules=rules)
        for station, rules in learned
    ]
    save_state(directory.state / "checksums.json", _Saved(stations=stations))
