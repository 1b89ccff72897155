"""A judged day, and several of them taken together. Each day is judged by itself."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel

from lls_ingest.quality.model import Finding, NotJudged, StationQuality
from lls_ingest.storage.state import Latitude, Longitude, Name

FIGURES = {
    Finding.TIMING: ("time_offset_us", "timed_pulses", "time_scatter_us", "residuals"),
    Finding.DEAF: ("share", "strokes_in_reach", "expected_share", "rings"),
    Finding.NOISY: ("lone_share", "pulses", "expected_lone_share", "lone_pulses"),
    Finding.ANTENNA: ("angle_deg", "bearings"),
}
"""For each finding: its figure, how many pulses or strokes stand behind that, and its other evidence."""
_ENOUGH_TO_CLEAR = 200


class StationDay(BaseModel):
    id: Name
    name: str
    longitude: Longitude
    latitude: Latitude
    registered: bool
    quality: StationQuality


class DayCounts(BaseModel):
    day: date
    pulses: int = 0
    strokes: int = 0
    pulses_skipped: int = 0
    pulses_unusable: int = 0
    """Stroke frames without a position or a sub-second."""


class DayQuality(DayCounts):
    version: Literal[1] = 1
    stations: list[StationDay]
    places: tuple[tuple[float, float], ...] = ()
    warnings: list[str] = []
    archived_bytes: int = 0
    """The size of the day's own stroke file before it was read."""


class DayVerdict(NamedTuple):
    day: date
    findings: tuple[Finding, ...]
    not_judged: NotJudged | None
    time_offset_us: float | None


@dataclass
class StationRecord:
    """Its figures are those of the last day that judged it, but a finding's are those of the last day that had it."""

    station: StationDay
    day: date
    found_on: dict[Finding, list[date]] = field(default_factory=dict)
    days: list[DayVerdict] = field(default_factory=list)

    @property
    def quality(self) -> StationQuality:
        return self.station.quality

    def day_of(self, finding: Finding) -> date:
        """The day that the figures for this kind of fault come from."""
        return self.found_on.get(finding, [self.day])[-1]

    def add(self, day: date, station: StationDay, *, clears: bool) -> None:
        new, old = station.quality, self.quality
        self.days.append(DayVerdict(day, new.findings, new.not_judged, new.time_offset_us))
        if new.not_judged and not old.not_judged:
            return
        kept: dict[str, Any] = {}
        for finding, names in FIGURES.items():
            if finding in new.findings:
                self.found_on.setdefault(finding, []).append(day)
            elif clears and _would_show(finding, new, old):
                self.found_on.pop(finding, None)
            elif finding in self.found_on:
                kept |= {name: getattr(old, name) for name in names}
        findings = tuple(finding for finding in Finding if finding in self.found_on)
        self.day, self.station = day, station.model_copy(update={"quality": replace(new, findings=findings, **kept)})


def _would_show(finding: Finding, new: StationQuality, old: StationQuality) -> bool:
    """Whether the new day has seen enough for the old day's fault to have shown again."""
    figure, count = FIGURES[finding][:2]
    is_enough: bool = getattr(new, count) >= min(getattr(old, count), _ENOUGH_TO_CLEAR)
    return is_enough and getattr(new, figure) is not None


class Period:
    """Takes days in their order, and holds one day's detail for each station."""

    def __init__(self, *, clears: bool = False) -> None:
        """With `clears`, a finding goes when a later day would have shown it, and does not."""
        self.days: list[DayCounts] = []
        self.records: dict[str, StationRecord] = {}
        self.places: tuple[tuple[float, float], ...] = ()
        """Of the day with the most strokes."""
        self._clears = clears

    def add(self, result: DayQuality) -> None:
        if all(result.strokes >= each.strokes for each in self.days):
            self.places = result.places
        self.days.append(DayCounts(**result.model_dump(include=set(DayCounts.model_fields))))
        for station in result.stations:
            record = self.records.setdefault(station.id, StationRecord(station, result.day))
            record.add(result.day, station, clears=self._clears)

    def stations(self) -> list[StationRecord]:
        return sorted(self.records.values(), key=lambda each: (not each.station.registered, each.station.id))


def figure_texts(quality: StationQuality) -> dict[str, str]:
    """The figures as they are shown, by the names that the sentences of evidence use. Shares are in percent."""

    def text(value: float | None, form: str, scale: float = 1) -> str:
        return "" if value is None else format(value * scale, form)

    return {
        **{name: text(getattr(quality, name), "+z.1f") for name in ("time_offset_us", "angle_deg")},
        "time_scatter_us": text(quality.time_scatter_us, ".2f"),
        **{
            name: text(getattr(quality, name), ".1f", 100)
            for name in ("share", "expected_share", "lone_share", "expected_lone_share")
        },
        **{
            name: str(getattr(quality, name))
            for name in ("pulses", "timed_pulses", "strokes_in_reach", "lone_pulses", "bearings")
        },
    }
