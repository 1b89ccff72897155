"""Each station's figures for the last 30 closed days, as `report` gives them, ready for HTTP.

A day is worked out once, and kept in `state/days/YYYYMMDD.json` with a digest of what it was made from: the sizes of
the status files, the registry and the status period. When one of these changes, it is worked out again.
"""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any, Literal, NamedTuple

import structlog
from pydantic import BaseModel, Field, NonNegativeInt

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.formats.beijing import DAY_S, date_of, day_number
from lls_ingest.formats.layout import STATUS
from lls_ingest.maintenance.watch import MaintenanceWatch
from lls_ingest.maintenance.windows import spans_during
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.reports.availability import Survey, files_for
from lls_ingest.reports.tables import figures
from lls_ingest.settings.model import Settings
from lls_ingest.stations.locator import NOWHERE, Locator, Station
from lls_ingest.storage.state import Latitude, Longitude, Name, read_state, save_state

log = structlog.get_logger()

DAYS = 30
_UNASKED_S = 60.0
_PAUSE_S = 0.005
"""After each block that is read, so that ingest gets the interpreter."""
_REST_FACTOR = 10
"""A day whose file keeps growing takes no more than a tenth of the time."""


class _Figures(NamedTuple):
    longitude: Longitude
    latitude: Latitude
    registered: bool
    periods_heard: NonNegativeInt
    outage_s: NonNegativeInt
    self_test_failed_s: NonNegativeInt


class _Summary(BaseModel):
    version: Literal[1] = 1
    made_from: str
    periods_expected: int = Field(gt=0)
    stations: dict[Name, _Figures]

    def of(self, station: Station) -> _Figures | None:
        """An unregistered station is named after where it was first seen, which may differ from day to day."""
        if station.registered or station.id in self.stations:
            return self.stations.get(station.id)
        near = (each for each in self.stations.values() if abs(each.latitude - station.latitude) < 0.01)
        return next((each for each in near if Locator([station]).nearest(*each[:2]) != NOWHERE), None)


class DaySummaries:
    """`refresh` waits for the disk, and belongs on one thread. The rest is for any thread."""

    def __init__(self, directory: ArchiveDirectory, settings: Settings, maintenance: MaintenanceWatch) -> None:
        self.settings = settings
        self._directory, self._maintenance = directory, maintenance
        self._summaries: dict[date, _Summary] = {}
        self._rests_until: dict[date, float] = {}
        self._due_at = time.monotonic() + _UNASKED_S
        self._begun = self._finished = self._wanted = 0

    def ask(self) -> Callable[[], bool]:
        """Asks for a refresh. The function tells whether one that began after this call has left every day current."""
        wanted = self._wanted = self._begun + 1
        return lambda: self._finished >= wanted

    def is_due(self) -> bool:
        return self._wanted > self._begun or time.monotonic() >= self._due_at

    def refresh(self, now_s: float, registered: list[Station]) -> None:
        self._begun, self._due_at = self._begun + 1, time.monotonic() + _UNASKED_S
        days, today = _closed_days(now_s), date_of(day_number(now_s))
        files = [file for file in files_for(self._directory, days[0], days[-1]) if file.layout is STATUS]
        given = repr((self.settings.health.status_period_s, [(each.id, *each[2:4]) for each in registered]))
        archived = {file.day for file in files}.intersection(days)
        self._summaries = {day: each for day, each in self._summaries.items() if day in archived}
        self._rests_until = {day: each for day, each in self._rests_until.items() if day in archived}
        errors, is_current, store = [], True, MetadataStore(self._directory)
        for day in sorted(archived, reverse=True):
            around = [file for file in files if abs((file.day - day).days) <= 1]
            try:
                # Today's file grows all day. What it holds of yesterday by then is taken up tomorrow.
                sizes = [(file.path.name, file.path.stat().st_size) for file in around if file.day < today]
                made_from = hashlib.sha256(f"{given}{sizes}".encode()).hexdigest()
                self._refresh_day(day, around, made_from, store, now_s)
                is_current &= self._summaries[day].made_from == made_from
            except OSError as error:
                errors.append(error)
        for path in sorted(self._path(today).parent.glob("*.json"))[: -2 * DAYS]:
            path.unlink()
        if errors:
            raise errors[0]
        if is_current:
            self._finished = self._begun

    def of_station(self, station: Station, now_s: float) -> list[dict[str, Any]]:
        """The oldest day first. The rate is `None` where the archive has no file, or the station was not yet there."""
        windows = [window for window in self._maintenance.windows if window.station == station.id]
        rows, was_there = [], False
        for day in _closed_days(now_s):
            row: dict[str, Any] = {"day": day.isoformat(), "arrival_rate": None, "outage_s": 0, "self_test_failed_s": 0}
            summary = self._summaries.get(day)
            if summary and (own := summary.of(station)):
                row["arrival_rate"], was_there = own.periods_heard / summary.periods_expected, True
                row |= {"outage_s": own.outage_s, "self_test_failed_s": own.self_test_failed_s}
            elif summary and was_there:
                row |= {"arrival_rate": 0.0, "outage_s": DAY_S}
            spans = spans_during(windows, day, day).get(station.id, ())
            rows.append(row | {"maintenance_s": round(sum(end_s - start_s for start_s, end_s in spans))})
        return rows

    def _refresh_day(
        self, day: date, files: list[DailyFile], made_from: str, store: MetadataStore, now_s: float
    ) -> None:
        if day not in self._summaries:
            with suppress(ValueError):  # A damaged one is made again.
                if saved := read_state(self._path(day), _Summary):
                    self._summaries[day] = saved
        known, began_at = self._summaries.get(day), time.monotonic()
        if known and (known.made_from == made_from or began_at < self._rests_until.get(day, 0)):
            return
        survey = Survey(self._directory.centre, day, day, self.settings.health.status_period_s, now_s)
        survey.register(store, self.settings.stations.retired)
        known_faults = len(survey.report.warnings)  # The registry's, which its keeper logs.
        report = survey.read(files, lambda size: time.sleep(_PAUSE_S if size else 0))
        for problem in report.warnings[known_faults:]:
            log.warning("file_passed_over", reader="day summaries", error=problem)
        rows = (figures(report, each) for each in report.stations)
        self._summaries[day] = _Summary.model_construct(
            made_from=made_from,
            periods_expected=int(report.expected.sum()),
            stations={row["id"]: _Figures(*(row[name] for name in _Figures._fields)) for row in rows},
        )
        if (took_s := time.monotonic() - began_at) > 1:
            self._rests_until[day] = time.monotonic() + _REST_FACTOR * took_s
        save_state(self._path(day), self._summaries[day])

    def _path(self, day: date) -> Path:
        return self._directory.state / "days" / f"{day:%Y%m%d}.json"


def _closed_days(now_s: float) -> list[date]:
    return [date_of(day_number(now_s) - ago) for ago in range(DAYS, 0, -1)]
