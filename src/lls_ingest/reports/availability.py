"""Arrival rates, outages, failed self-tests and strokes, for each station over a range of days.

A frame counts for the period of its own time, whatever its place in the file, and also if it lies in the file
of the day before or after. Only three days of stamps are in memory at once.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.reading.days import frames_in
from lls_ingest.archive.reading.reader import Advance
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, day_of
from lls_ingest.formats.codes import StrokeType, WorkStatus
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STROKE, Integers, Mask
from lls_ingest.maintenance.windows import Window, spans_during
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.reports.periods import periods_failed, periods_heard
from lls_ingest.stations.locator import NOWHERE, Locator, Station
from lls_ingest.stations.rules import SILENT_PERIODS

STROKE_COLUMNS = ["missing_type", *(each.name.lower() for each in StrokeType)]
_MARGIN_PERIODS = 4
"""A day is judged with the stamps that lie this near to it."""
_TIMELINE_CELLS = 288


@dataclass
class StationReport:
    station: Station
    timeline: Integers
    """For each cell of the report's timeline: periods heard, and periods with a failed self-test."""
    strokes: Integers = field(default_factory=lambda: np.zeros(len(STROKE_COLUMNS), np.int64))
    outages: list[tuple[float, float]] = field(default_factory=list)
    """Start and end, as Unix times."""
    missing_since: int = 0
    """The period after the last one heard."""
    maintenance_s: float = 0
    periods_in_maintenance: int = 0
    heard_in_maintenance: int = 0


@dataclass
class Report:
    centre: str
    first_day: date
    last_day: date
    period_s: float
    expected: Integers
    """Periods in each cell of the timeline."""
    stations: list[StationReport] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def start_s(self) -> int:
        return day_of(self.first_day) * DAY_S - UTC_OFFSET_S


def files_for(directory: ArchiveDirectory, first_day: date, last_day: date) -> list[DailyFile]:
    """The centre's files, plain or compressed, whatever their extension, in the order of their days."""
    return directory.files_during(first_day - timedelta(days=1), last_day + timedelta(days=1))


class Survey:
    def __init__(self, centre: str, first_day: date, last_day: date, period_s: float, now_s: float) -> None:
        """Periods that have not ended by `now_s` are not expected."""
        self.report = Report(centre, first_day, last_day, period_s, np.zeros(0, np.int64))
        end_s = min((day_of(last_day) + 1) * DAY_S - UTC_OFFSET_S, now_s)
        self._periods = max(0, math.floor((end_s - self.report.start_s) / period_s))
        self._per_cell = max(1, math.ceil(self._periods / _TIMELINE_CELLS))
        self.report.expected = np.diff([*range(0, self._periods, self._per_cell), self._periods])
        self._locator = Locator()
        self._optional: set[int] = set()
        """Stations that are retired or not yet installed, and appear only if they sent something."""
        self._margin_s = min(math.ceil(_MARGIN_PERIODS * period_s), DAY_S)
        self._span_s = DAY_S + 2 * self._margin_s
        self._stamps: defaultdict[int, list[NDArray[Any]]] = defaultdict(list)
        """For each day, a number for each status frame: its station, its second, and whether the self-test failed."""
        self._maintenance: dict[str, list[tuple[float, float]]] = {}
        self._next_day = day_of(first_day)

    def register(self, store: MetadataStore, retired: Collection[str]) -> None:
        """Every place where a station stood during the days leads to it."""
        registry = store.stations_during(self.report.first_day, self.report.last_day)
        self.report.warnings += registry.faults
        self._locator = Locator(registry.stations())
        for record in registry.latest():
            if record.station_id in retired or (record.installed_on or date.min) > self.report.last_day:
                self._optional.add(self._locator.index_of(record.station_id))

    def allow_for(self, windows: Iterable[Window]) -> None:
        self._maintenance = spans_during(windows, self.report.first_day, self.report.last_day)

    def read(self, files: list[DailyFile], advance: Advance) -> Report:
        for day, of_day in groupby(files, lambda file: day_of(file.day)):
            self._close_days_before(day - 1)
            for frames in frames_in(of_day, self.report.warnings.append, advance):
                self._count(frames.where((np.abs(frames.day - day) <= 1) & self._is_in_range(frames)))
        self._close_days_before(day_of(self.report.last_day) + 1)
        for each in self.report.stations:
            self._note_outages(each, np.array([self._periods]))
            self._note_maintenance(each)
        self.report.stations = sorted(
            (
                each
                for index, each in enumerate(self.report.stations)
                if (each.station.registered and index not in self._optional)
                or each.timeline.any()
                or each.strokes.any()
            ),
            key=lambda each: (not each.station.registered, each.station.id),
        )
        return self.report

    def _is_in_range(self, frames: Frames) -> NDArray[np.bool_]:
        margin_s = 0 if frames.layout is STROKE else self._margin_s
        end_s = (day_of(self.report.last_day) + 1) * DAY_S - UTC_OFFSET_S
        return (frames.unix_s >= self.report.start_s - margin_s) & (frames.unix_s < end_s + margin_s)

    def _count(self, frames: Frames) -> None:
        stations = self._locator.locate(frames)
        frames, stations = frames.where(stations != NOWHERE), stations[stations != NOWHERE]
        self._add_new_stations()
        if frames.layout is STROKE:
            code = frames.fields["stroke_type"]
            counts = np.bincount(
                stations * len(STROKE_COLUMNS) + np.where(code <= max(StrokeType), code, 0),
                minlength=len(self.report.stations) * len(STROKE_COLUMNS),
            ).reshape(-1, len(STROKE_COLUMNS))
            for index in np.flatnonzero(counts.any(axis=1)).tolist():
                self.report.stations[index].strokes += counts[index]
            return
        failed = frames.digit_values == WorkStatus.ABNORMAL
        for day in {own + step for own in np.unique(frames.day).tolist() for step in (-1, 0, 1)}:
            seconds = frames.unix_s - (day * DAY_S - UTC_OFFSET_S - self._margin_s)
            near = (seconds >= 0) & (seconds < self._span_s)
            if self._next_day <= day <= day_of(self.report.last_day) and near.any():
                packed = ((stations * self._span_s + seconds) * 2 + failed)[near]
                self._stamps[day].append(packed.astype(np.uint32) if packed.max() < 2**32 else packed)

    def _add_new_stations(self) -> None:
        for station in self._locator.stations[len(self.report.stations) :]:
            self.report.stations.append(StationReport(station, np.zeros((2, len(self.report.expected)), np.int64)))

    def _first_period(self, day: int) -> int:
        return min(math.ceil((day - day_of(self.report.first_day)) * DAY_S / self.report.period_s), self._periods)

    def _close_days_before(self, day: int) -> None:
        self._add_new_stations()
        for closing in sorted(each for each in self._stamps if each < day):
            first, stop = self._first_period(closing), self._first_period(closing + 1)
            packed = np.concatenate(self._stamps.pop(closing))
            packed.sort()
            limits = np.arange(int(packed[-1]) // (2 * self._span_s) + 1) * 2 * self._span_s
            edges = [*np.searchsorted(packed, limits.astype(packed.dtype)).tolist(), len(packed)]
            origin_s = (closing - day_of(self.report.first_day)) * DAY_S - self._margin_s
            for each, (start, end) in zip(self.report.stations, pairwise(edges), strict=False):
                if start < end:
                    own = packed[start:end].astype(np.int64)
                    stamps = (own // 2 % self._span_s + origin_s) / self.report.period_s - first
                    heard = periods_heard(np.unique(stamps), stop - first)
                    self._add_day(each, first, heard, periods_failed(stamps, own % 2 == 1, heard))
        self._next_day = max(self._next_day, day)

    def _add_day(self, each: StationReport, first: int, is_heard: Mask, has_failed: Mask) -> None:
        heard, failed = np.flatnonzero(is_heard) + first, np.flatnonzero(has_failed) + first
        for row, periods in zip(each.timeline, (heard, failed), strict=True):
            row += np.bincount(periods // self._per_cell, minlength=len(row))
        self._note_outages(each, heard)
        for start, stop in self._periods_in_maintenance(each):
            each.heard_in_maintenance += int(((heard >= start) & (heard < stop)).sum())

    def _periods_in_maintenance(self, each: StationReport) -> Iterator[tuple[int, int]]:
        """Ranges of the periods that a window touches, each period once."""
        stop = 0
        for span in self._maintenance.get(each.station.id, ()):
            since, until = ((unix_s - self.report.start_s) / self.report.period_s for unix_s in span)
            start, stop = max(math.floor(since), stop), min(math.ceil(until), self._periods)
            if start < stop:
                yield start, stop

    def _note_maintenance(self, each: StationReport) -> None:
        each.periods_in_maintenance = sum(stop - start for start, stop in self._periods_in_maintenance(each))
        end_s = self.report.start_s + self._periods * self.report.period_s
        spans = self._maintenance.get(each.station.id, ())
        each.maintenance_s = sum(max(0, min(until_s, end_s) - start_s) for start_s, until_s in spans)

    def _note_outages(self, each: StationReport, heard: Integers) -> None:
        starts = np.concatenate([[each.missing_since], heard + 1])
        for at in np.flatnonzero(heard - starts[:-1] >= SILENT_PERIODS).tolist():
            start_s, end_s = (self.report.start_s + int(n) * self.report.period_s for n in (starts[at], heard[at]))
            each.outages.append((start_s, end_s))
        each.missing_since = int(starts[-1])
