"""The daemon's figures in one place: for the health line, systemd's status line and the HTTP interface."""

import time
from collections import deque
from collections.abc import Callable

from lls_ingest.daemon.receiver import Receiver
from lls_ingest.health.snapshot import RATE_STEP_S, Snapshot, Totals
from lls_ingest.settings.model import Settings
from lls_ingest.stations.host_clock import ClockVerdict

_RATE_HISTORY_S = 3600


class _Rate:
    """How fast some totals have grown since they were last asked about."""

    def __init__(self, *names: str) -> None:
        self.asked_at = time.monotonic()
        self._before = dict.fromkeys(names, 0)

    def per_second(self, totals: Totals) -> list[float]:
        elapsed_s, self.asked_at = time.monotonic() - self.asked_at, time.monotonic()
        rates = [round(max(0, totals[name] - before) / elapsed_s, 2) for name, before in self._before.items()]
        self._before = {name: totals[name] for name in self._before}
        return rates


class Reporter:
    def __init__(self, receiver: Receiver, clock: Callable[[], float], *more: Callable[[], Totals]) -> None:
        """`more` are further sources of totals."""
        self._receiver = receiver
        self._clock = clock
        self._sources = [receiver.totals, receiver.stations.totals, *more]
        self._started_at = time.monotonic()
        self._history: deque[tuple[int, float]] = deque(maxlen=_RATE_HISTORY_S // RATE_STEP_S)
        self._history_rate = _Rate("frames_archived")
        self._health_rate = _Rate("frames_archived", "frames_rejected", "bytes_received")

    @property
    def health_logged_at(self) -> float:
        return self._health_rate.asked_at

    def totals(self) -> Totals:
        totals = {name: value for source in self._sources for name, value in source().items()}
        return totals | {"uptime_s": round(time.monotonic() - self._started_at)}

    def health(self) -> Totals:
        totals = self.totals()
        rates = zip(("frames_per_s", "rejects_per_s", "bytes_per_s"), self._health_rate.per_second(totals), strict=True)
        return totals | dict(rates) | {"problem": self._receiver.problem()}

    def status_line(self) -> str:
        problem = self._receiver.problem()
        counts = (
            "{frames_archived} frames archived, {frames_rejected} rejected, {frames_dropped} dropped; "
            "stations: {stations_ok} ok, {stations_degraded} degraded, {stations_silent} silent"
        )
        return f"{f'NOT STORING ({problem})' if problem else 'Storing'}: {counts.format(**self.totals())}"

    def snapshot(self, settings: Settings, host_clock: ClockVerdict) -> Snapshot:
        totals = self.totals()
        if time.monotonic() - self._history_rate.asked_at >= RATE_STEP_S:
            self._history.append((int(self._clock()), self._history_rate.per_second(totals)[0]))
        return Snapshot(
            now_s=self._clock(),
            steady_s=time.monotonic(),
            settings=settings,
            problem=self._receiver.problem(),
            totals=totals,
            rates=list(self._history),
            picture=self._receiver.stations.picture,
            host_clock=host_clock,
        )
