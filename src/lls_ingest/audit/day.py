"""Reads one day out of the archive, in bounded memory, and has it judged."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from tempfile import TemporaryFile
from typing import Self

import numpy as np

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.reading.days import frames_in
from lls_ingest.archive.reading.reader import Advance
from lls_ingest.audit.presence import Presence
from lls_ingest.audit.pulses import PulseSorter
from lls_ingest.audit.results import DayQuality, StationDay
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, day_of
from lls_ingest.formats.codes import MISSING_NUMBER, FrameKind
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STROKE, Integers
from lls_ingest.maintenance.store import UnreadableWindowsError, read_windows
from lls_ingest.maintenance.windows import spans_during
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.quality.assessment import assess
from lls_ingest.quality.model import PULSE, TICKS_PER_S, NotJudged, Pulses, Site, StationQuality
from lls_ingest.settings.model import Settings
from lls_ingest.stations.locator import NOWHERE, Locator, Station
from lls_ingest.stations.rules import SILENT_PERIODS

_MARGIN_S = 600
"""A wrong clock stamps a stroke of this day with the day before or after."""


@dataclass(frozen=True)
class Network:
    """All that judging needs of the settings. None of it is secret."""

    directory: ArchiveDirectory
    status_period_s: float
    retired: tuple[str, ...] = ()

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(ArchiveDirectory.of(settings), settings.health.status_period_s, settings.stations.retired)


def files_around(directory: ArchiveDirectory, day: date) -> list[DailyFile]:
    return directory.files_during(day - timedelta(days=1), day + timedelta(days=1))


def archived_bytes(directory: ArchiveDirectory, day: date) -> int:
    with suppress(FileNotFoundError):
        return directory.daily_path(FrameKind.STROKE, day).stat().st_size
    return 0


def judge_day(network: Network, day: date, advance: Advance = lambda _: None) -> DayQuality:
    """The scratch file takes 40 bytes for each stroke frame."""
    size, registry = archived_bytes(network.directory, day), MetadataStore(network.directory).stations_during(day, day)
    expected = {
        record.station_id
        for record in registry.latest()
        if record.station_id not in network.retired and (record.installed_on or date.min) <= day
    }
    with TemporaryFile() as scratch:
        reading = _Reading(network, day, registry.stations(), PulseSorter(scratch))
        for frames in frames_in(files_around(network.directory, day), reading.warnings.append, advance):
            reading.add(frames)
        sites = reading.sites()
        numbers = np.full(len(reading.stations), NOWHERE)
        numbers[list(sites)] = range(len(sites))
        judged = assess(list(sites.values()), reading.sorter.finish(numbers))
    qualities, unheard = dict(zip(sites, judged.stations, strict=True)), StationQuality(not_judged=NotJudged.ABSENT)
    return DayQuality(
        day=day,
        pulses=judged.pulses,
        strokes=judged.strokes,
        pulses_skipped=judged.pulses_skipped,
        pulses_unusable=reading.unusable,
        stations=[
            StationDay(**station._asdict(), quality=qualities.get(index, unheard))
            for index, station in enumerate(reading.stations)
            if reading.has_heard(index) or station.id in expected
        ],
        places=judged.places,
        warnings=registry.faults + reading.warnings,
        archived_bytes=size,
    )


class _Reading:
    def __init__(self, network: Network, day: date, registered: list[Station], sorter: PulseSorter) -> None:
        self._network, self._day, self.sorter = network, day, sorter
        self._start_s = day_of(day) * DAY_S - UTC_OFFSET_S
        self._locator = Locator(registered)
        self.stations = self._locator.stations
        most_stations = max(len(self.stations), self._locator.limit)
        self._presence = Presence(most_stations)
        self._timed, self._untimed = np.zeros((2, most_stations), np.int64)
        self.unusable = 0
        self.warnings: list[str] = []

    def add(self, frames: Frames) -> None:
        seconds = frames.unix_s - self._start_s
        frames = frames.where((seconds >= -_MARGIN_S) & (seconds < DAY_S + _MARGIN_S))
        if not len(frames):
            return
        stations, seconds = self._locator.locate(frames), frames.unix_s - self._start_s
        is_placed = stations != NOWHERE
        self._presence.note(stations[is_placed], seconds[is_placed], frames.where(is_placed).fields)
        if frames.layout is STROKE:
            is_usable = is_placed & (frames.digit_values >= 0)
            self.unusable += int((~is_usable & (frames.day == day_of(self._day))).sum())
            self._timed += np.bincount(stations[is_usable], minlength=len(self._timed))
            self._untimed += np.bincount(stations[is_placed & ~is_usable], minlength=len(self._untimed))
            self.sorter.add(self._pulses(frames, stations).compress(is_usable))

    def has_heard(self, station: int) -> bool:
        return self._presence.has_heard(station)

    def sites(self) -> dict[int, Site]:
        """Of the stations that were heard, by their index."""
        try:
            maintenance = spans_during(read_windows(self._network.directory), self._day, self._day)
        except UnreadableWindowsError as error:
            self.warnings.append(f"{error}: no maintenance is allowed for")
            maintenance = {}
        sites, silent_s = {}, SILENT_PERIODS * self._network.status_period_s
        for index, station in enumerate(self.stations):
            spans = [(start - self._start_s, end - self._start_s) for start, end in maintenance.get(station.id, ())]
            if self._untimed[index] > self._timed[index]:  # It would pass for deaf.
                self.warnings.append(f"{station.id} is left out of {self._day}: most of its strokes have no sub-second")
            elif site := self._presence.site(index, silent_s, spans):
                sites[index] = site
        return sites

    def _pulses(self, frames: Frames, stations: Integers) -> Pulses:
        pulses = np.empty(len(frames), PULSE)
        pulses["ticks"], pulses["station"] = frames.ticks - self._start_s * TICKS_PER_S, stations
        for loop in ("north_south", "east_west"):
            peak = frames.fields[f"{loop}_peak_v"]
            pulses[loop] = np.where(np.isfinite(peak) & (peak != MISSING_NUMBER), peak, np.nan)
        return pulses
