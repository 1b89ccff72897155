"""The daemon's side: decides which closed day is due, has it judged in another process, and holds the findings."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

import structlog

from lls_ingest.archive.closing.closer import GRACE_S
from lls_ingest.audit.day import Network, archived_bytes
from lls_ingest.audit.job import COMMAND, Order
from lls_ingest.audit.process import LowPriorityRunner
from lls_ingest.audit.standing import QualityStatus, Standing, standing_path
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.formats.beijing import date_of, day_number
from lls_ingest.maintenance.windows import Window
from lls_ingest.settings.model import Settings
from lls_ingest.storage.state import load_state

log = structlog.get_logger()

RECENT_DAYS = 7
FIRST_REST_S, _LONGEST_REST_S = 300.0, 12 * 3600.0
_LOOK_S = 10.0
_PATIENCE_S = 2 * 3600.0


@dataclass
class _Attempt:
    rest_s: float
    ended_at: float
    error: str | None


class QualityWatch:
    def __init__(
        self,
        settings: Settings,
        clock: Callable[[], float],
        steady: Callable[[], float] = time.monotonic,
        run: Callable[[str], Awaitable[str | None]] | None = None,
    ) -> None:
        """`run` carries out an order, and says what went wrong."""
        self.settings = settings
        self._clock, self._steady = clock, steady
        self._run = run or LowPriorityRunner(COMMAND, _PATIENCE_S).run
        self._standing = Standing()
        self._attempts: dict[date, _Attempt] = {}
        self._runs = self._failures = 0

    def start(self, supervisor: Supervisor) -> None:
        async def follow() -> None:
            await self.load()
            await asyncio.sleep(_LOOK_S)  # The start itself, and any backlog, come first.
            supervisor.chore("quality", _LOOK_S, self.tend)

        supervisor.spawn("quality", follow())

    async def load(self) -> None:
        self._standing = await in_thread(partial(load_state, standing_path(self._network.directory), Standing))

    async def tend(self) -> None:
        """Judges the newest day that is new or has grown. Each further try at a day waits twice as long."""
        last_closed = date_of(day_number(self._clock() - GRACE_S) - 1)
        days = [last_closed - timedelta(days=ago) for ago in range(RECENT_DAYS)]
        self._attempts = {day: each for day, each in self._attempts.items() if day in days}
        if self.settings.quality.enabled and (day := await in_thread(partial(self._first_due, days))):
            await self._judge(Order(network=self._network, day=day, last_closed_day=last_closed))

    def status(self, windows: Iterable[Window]) -> QualityStatus:
        """A finding is set aside once its station has had maintenance, until a later day shows it again."""
        if not self.settings.quality.enabled:
            return QualityStatus(enabled=False, runs=self._runs, failures=self._failures)
        standing, stations, now_s = self._standing, dict(self._standing.stations), self._clock()
        for window in windows:
            if (station := stations.get(window.station)) and station.findings and window.start_s <= now_s:
                later = [each for each in station.findings if each.day > date_of(day_number(window.until_s))]
                stations[window.station] = station.model_copy(update={"findings": later})
        error = next((f"{day}: {each.error}" for day, each in self._attempts.items() if each.error), None)
        day = max(standing.archived_bytes, default=None)
        return QualityStatus(True, day, standing.judged, stations, self._runs, self._failures, error)

    @property
    def _network(self) -> Network:
        return Network.of(self.settings)

    def _first_due(self, days: list[date]) -> date | None:
        for day in days:
            attempt = self._attempts.get(day)
            if attempt and self._steady() < attempt.ended_at + attempt.rest_s:
                continue
            # Files that have shrunk were compressed or moved away, which is no news.
            if archived_bytes(self._network.directory, day) > self._standing.archived_bytes.get(day, 0):
                return day
        return None

    async def _judge(self, order: Order) -> None:
        began_at, before = self._steady(), self._attempts.get(order.day)
        error = await self._run(order.model_dump_json())
        rest_s = min(2 * before.rest_s, _LONGEST_REST_S) if before else FIRST_REST_S
        self._attempts[order.day] = _Attempt(rest_s, self._steady(), error)
        self._runs += 1
        if error:
            self._failures += 1
            log.warning("quality_failed", day=order.day.isoformat(), error=error, retry_s=rest_s)
            return
        await self.load()
        found = sum(bool(each.findings) for each in self._standing.stations.values())
        took_s = round(self._steady() - began_at, 1)
        log.info("quality_judged", day=order.day.isoformat(), stations_with_findings=found, took_s=took_s)
