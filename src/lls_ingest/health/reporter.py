"""What the daemon says of itself: the health line, systemd's status line, and the snapshot for HTTP."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict

import structlog

from lls_ingest.audit.watch import QualityWatch
from lls_ingest.dialects.station_rules import StationRules
from lls_ingest.health.clock_watch import ClockWatch
from lls_ingest.health.snapshot import RATE_STEP_S, Snapshot
from lls_ingest.health.station_watch import StationWatch
from lls_ingest.maintenance.windows import Window, open_windows
from lls_ingest.settings.model import Settings
from lls_ingest.totals import Totals

log = structlog.get_logger()

_RATE_HISTORY_S = 3600


class _Rates:
    """How fast some totals have grown since they were last asked about."""

    def __init__(self) -> None:
        self.asked_at = time.monotonic()
        self._before = (0, 0, 0)

    def per_second(self, totals: Totals) -> dict[str, float]:
        elapsed_s, self.asked_at = time.monotonic() - self.asked_at, time.monotonic()
        before, self._before = self._before, (totals.frames_archived, totals.frames_rejected, totals.bytes_received)
        growth = zip(("frames_per_s", "rejects_per_s", "bytes_per_s"), before, self._before, strict=True)
        return {name: round(max(0, now - then) / elapsed_s, 2) for name, then, now in growth}


class Reporter:
    def __init__(
        self,
        totals: Callable[[], Totals],
        problem: Callable[[], str | None],
        stations: StationWatch,
        rules: StationRules,
        host_clock: ClockWatch,
        clock: Callable[[], float],
    ) -> None:
        """`problem` says why frames are not reaching the disk, if they are not."""
        self._totals, self._problem, self._clock = totals, problem, clock
        self._stations, self._rules, self._host_clock = stations, rules, host_clock
        self._history: deque[tuple[int, float]] = deque(maxlen=_RATE_HISTORY_S // RATE_STEP_S)
        self._history_rates, self._health_rates = _Rates(), _Rates()

    @property
    def health_logged_at(self) -> float:
        return self._health_rates.asked_at

    def log_health(self, snapshot: Snapshot) -> None:
        rates = self._health_rates.per_second(snapshot.totals)
        log.info("health", **asdict(snapshot.totals), **rates, problem=snapshot.problem)

    def status_line(self) -> str:
        problem, totals = self._problem(), self._totals()
        return (
            f"{f'NOT STORING ({problem})' if problem else 'Storing'}: {totals.frames_archived} frames archived, "
            f"{totals.frames_rejected} rejected, {totals.frames_dropped} dropped; "
            f"stations: {totals.stations_ok} ok, {totals.stations_degraded} degraded, {totals.stations_silent} silent"
        )

    def snapshot(
        self, settings: Settings, is_listening: bool, windows: list[Window], quality: QualityWatch
    ) -> Snapshot:
        self._stations.assess(is_listening)
        self._host_clock.assess(self._stations.picture)
        totals = self._totals()
        if time.monotonic() - self._history_rates.asked_at >= RATE_STEP_S:
            self._history.append((int(self._clock()), self._history_rates.per_second(totals)["frames_per_s"]))
        return Snapshot(
            now_s=self._clock(),
            steady_s=time.monotonic(),
            settings=settings,
            problem=self._problem(),
            totals=totals,
            rates=list(self._history),
            picture=self._stations.picture,
            checksums=self._rules.of_stations(self._stations.picture.stations),
            host_clock=self._host_clock.verdict,
            maintenance=open_windows(windows, self._clock()),
            denied=self._stations.denied.describe(),
            quality=quality.status(windows),
        )
