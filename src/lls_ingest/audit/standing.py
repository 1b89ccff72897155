"""The kept days, in `state/quality/YYYYMMDD.json`, and the findings that stand after them, in `standing.json`.

A day that cannot judge a station leaves its findings as they were, so that a quiet day ends no alarm.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, FiniteFloat

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.audit.results import DayQuality, Period, StationRecord, figure_texts
from lls_ingest.formats.frames import FIRST_YEAR, LAST_YEAR
from lls_ingest.quality.model import Finding, NotJudged
from lls_ingest.storage.state import Name, read_state, save_state

KEPT_DAYS = 60
_MOST_LISTED = 9
_DAY = Field(ge=date(FIRST_YEAR, 1, 1), le=date(LAST_YEAR, 12, 31))


class StandingFinding(BaseModel):
    finding: Finding
    since: date = _DAY
    day: date = _DAY
    """The last day that showed it."""


class StationStanding(BaseModel):
    name: str
    """Empty if it is not registered."""
    day: date
    not_judged: NotJudged | None
    time_offset_us: FiniteFloat | None
    findings: list[StandingFinding]
    figures: dict[Name, Name]


class Standing(BaseModel):
    version: Literal[1] = 1
    archived_bytes: dict[date, int] = {}
    """Of each kept day."""
    judged: int = 0
    """How many stations the last of them judged."""
    stations: dict[Name, StationStanding] = {}


@dataclass(frozen=True)
class QualityStatus:
    """What the daemon shows."""

    enabled: bool = True
    day: date | None = None
    judged: int = 0
    stations: dict[str, StationStanding] = field(default_factory=dict)
    runs: int = 0
    failures: int = 0
    error: str | None = None

    def of_station(self, station_id: str) -> dict[str, Any] | None:
        station = self.stations.get(station_id)
        return station.model_dump(mode="json", exclude={"name"}) if station else None

    def described(self) -> dict[str, Any]:
        found = [(station_id, each) for station_id, each in self.stations.items() if each.findings]
        return {
            **{name: getattr(self, name) for name in ("enabled", "judged", "runs", "failures", "error")},
            "day": self.day and self.day.isoformat(),
            "stations": len(self.stations),
            "stations_with_findings": len(found),
            "listed": [{"id": station_id, **each.model_dump(mode="json")} for station_id, each in found[:_MOST_LISTED]],
        }


def standing_path(directory: ArchiveDirectory) -> Path:
    return directory.state / "quality" / "standing.json"


def keep(directory: ArchiveDirectory, result: DayQuality, last_day: date) -> None:
    """Adds the day to the `KEPT_DAYS` that end with `last_day`, and removes all others."""
    folder = standing_path(directory).parent
    days = [last_day - timedelta(days=ago) for ago in reversed(range(KEPT_DAYS))]
    paths = {day: folder / f"{day:%Y%m%d}.json" for day in days}
    save_state(paths[result.day], result)
    for path in set(folder.glob("[0-9]*.json")).difference(paths.values()):
        path.unlink()
    period, standing, latest = Period(clears=True), Standing(), result
    for day, path in paths.items():
        with suppress(ValueError):  # A damaged day counts as not judged, and a recent one is then judged again.
            if kept := result if day == result.day else read_state(path, DayQuality):
                period.add(latest := kept)
                standing.archived_bytes[day] = kept.archived_bytes
    standing.judged = sum(not each.quality.not_judged for each in latest.stations)
    standing.stations = {each.id: _standing_of(period.records[each.id]) for each in latest.stations}
    save_state(standing_path(directory), standing)


def _standing_of(record: StationRecord) -> StationStanding:
    quality, found_on = record.quality, record.found_on
    return StationStanding(
        name=record.station.name if record.station.registered else "",
        day=record.day,
        not_judged=quality.not_judged,
        time_offset_us=quality.time_offset_us,
        findings=[StandingFinding(finding=each, since=found_on[each][0], day=found_on[each][-1]) for each in found_on],
        figures=figure_texts(quality) if found_on else {},
    )
