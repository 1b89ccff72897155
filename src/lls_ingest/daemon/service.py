"""The daemon's life: start, report, reload and stop."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path

import structlog

from lls_ingest.background.supervisor import Supervisor, next_beat
from lls_ingest.background.threads import in_thread
from lls_ingest.daemon.parts import Parts
from lls_ingest.daemon.restart import Restart
from lls_ingest.daemon.stopping import stop_in_order
from lls_ingest.daemon.upkeep import start_upkeep
from lls_ingest.errors import OperatorError, UsageError
from lls_ingest.health.reporter import Reporter
from lls_ingest.health.saved_stations import load_stations
from lls_ingest.health.snapshot import VERSION
from lls_ingest.settings.model import Settings
from lls_ingest.settings.reloading import plan_reload
from lls_ingest.storage.locks import DirectoryUnwritableError
from lls_ingest.systemd.manager import ServiceManager
from lls_ingest.systemd.sandbox import why_temporary, why_unwritable
from lls_ingest.totals import Totals
from lls_ingest.transport.sockets import bind, local_address
from lls_ingest.web.past_routes import PastRoutes
from lls_ingest.web.server import WebServer

log = structlog.get_logger()

_TICK_S = 0.25
_IDLE_TICK_S = _PUBLISH_S = 1.0
_STATUS_S = 5.0
_REGISTRY_PATIENCE_S = 1.0


class Daemon:
    def __init__(
        self,
        settings: Settings,
        manager: ServiceManager,
        *,
        config: Path | None = None,
        clock: Callable[[], float] = time.time,
        log_lines_dropped: Callable[[], int] = lambda: 0,
    ) -> None:
        self._settings, self._manager, self._clock = settings, manager, clock
        self._log_lines_dropped, self._started_at = log_lines_dropped, time.monotonic()
        self._config = config and config.absolute()
        self._supervisor = Supervisor()
        parts = self._parts = Parts(settings, self._supervisor, clock)
        self._writers = (parts.files.writer, parts.quarantine.writer)
        self._restart = Restart(manager, parts)
        self._reporter = Reporter(
            self.totals, parts.files.problem, parts.stations, parts.rules, parts.host_clock, clock
        )
        self._health_timer: asyncio.TimerHandle | None = None
        self._reloads: asyncio.Queue[Callable[[], Settings]] = asyncio.Queue(maxsize=1)

    async def run(self) -> int:
        """Runs until `stop` or a failure, and returns the exit status. `OperatorError` if it cannot start."""
        parts, http = self._parts, self._settings.health.http
        with ExitStack() as stack:
            # First the steps that can refuse: taking the directory and the ports. The kernel queues from then on.
            stack.callback(parts.files.unlock)
            stack.callback(parts.listeners.close)
            self._take_directory()
            self._restart.open_listeners(self._config)
            parts.files.repair()
            http_socket = stack.enter_context(bind("health.http", "tcp", http)) if http else None
            self._start()
            with suppress(TimeoutError):  # So that the first answers have the stations' names.
                await asyncio.wait_for(parts.stations.has_registry.wait(), _REGISTRY_PATIENCE_S)
            self._publish()
            if http_socket:
                past = PastRoutes(lambda: self._snapshot, parts.maintenance, parts.days)
                server = WebServer(http_socket, lambda: self._snapshot, past)
                self._supervisor.watch_thread("http", server.finished, server.stop)
            self._announce(str(local_address(http_socket)) if http_socket else None)
            await self._supervisor.stopping.wait()

            self._manager.notify(STOPPING=1, STATUS="Stopping")
            if self._health_timer:
                self._health_timer.cancel()
            await self._supervisor.end_all()
            all_stored = stop_in_order(parts, self._restart if self._manager.has_store else None, self._supervisor)
            log.info("stopped", **asdict(self.totals()))
        return 0 if all_stored and not self._supervisor.failed else 1

    def stop(self) -> None:
        self._supervisor.stopping.set()

    def reload(self, read_settings: Callable[[], Settings]) -> None:
        with suppress(asyncio.QueueFull):  # The one that waits will read the same file.
            self._reloads.put_nowait(read_settings)

    def totals(self) -> Totals:
        totals = self._parts.totals()
        totals.log_lines_dropped, totals.uptime_s = (
            self._log_lines_dropped(),
            round(time.monotonic() - self._started_at),
        )
        return totals

    def _take_directory(self) -> None:
        root = self._parts.directory.root
        try:
            self._parts.files.lock()
        except DirectoryUnwritableError as error:
            if self._manager.is_present and (reason := why_unwritable(root, is_read_only=error.is_read_only)):
                raise OperatorError(reason) from None
            raise
        if self._manager.is_present and (reason := why_temporary(root)):
            log.error("archive_temporary", directory=str(root), advice=reason)

    def _start(self) -> None:
        parts, supervisor = self._parts, self._supervisor
        parts.forwarders.take_positions()
        parts.pipeline.start()
        for writer in self._writers:
            writer.start()
        parts.stations.start(supervisor)
        parts.maintenance.start(supervisor)
        parts.history.start(supervisor, load_stations(parts.directory))
        self._restart.take_over()
        supervisor.spawn("handover", self._restart.empty_store())
        parts.listeners.start()
        supervisor.spawn("tick", self._keep_ticking())
        supervisor.every(1.0, parts.listeners.look_after_sockets)
        parts.forwarders.start(supervisor)
        start_upkeep(self._settings, parts, supervisor, self._clock)
        parts.host_clock.start(supervisor)
        parts.quality.start(supervisor)
        parts.alarms.start()

    async def _keep_ticking(self) -> None:
        """Nothing that begins to wait between two idle ticks is due before the second."""
        while True:
            is_waiting = self._parts.batcher.is_waiting or self._settings.dial
            await next_beat(_TICK_S if is_waiting else _IDLE_TICK_S)
            self._tick()

    def _tick(self) -> None:
        self._parts.batcher.flush()  # Gives up on silent senders when nothing else arrives.
        self._parts.listeners.tend_links()
        for writer in self._writers:
            if writer.crash:
                self._supervisor.fail("writer", writer.crash)

    def _announce(self, http: str | None) -> None:
        listeners, directory = self._parts.listeners.addresses(), str(self._parts.directory.root)
        config = self._config and str(self._config)
        log.info("ready", listeners=listeners, http=http, directory=directory, config=config, version=VERSION)
        self._manager.notify(READY=1, STATUS=self._reporter.status_line())
        self._schedule_health()
        self._supervisor.every(_PUBLISH_S, self._publish)
        self._supervisor.every(_STATUS_S, self._send_status)
        if watchdog_s := self._manager.watchdog_s:
            self._supervisor.every(watchdog_s / 4, self._feed_watchdog)
        self._supervisor.spawn("reload", self._reload_when_asked())

    def _publish(self) -> None:
        parts = self._parts
        parts.pipeline.report()
        self._snapshot = self._reporter.snapshot(
            self._settings, parts.listeners.is_listening, parts.maintenance.windows, parts.quality
        )
        parts.history.note_states(self._snapshot.picture)
        parts.alarms.observe(self._snapshot)

    def _schedule_health(self) -> None:
        if self._health_timer:
            self._health_timer.cancel()
        wait_s = self._reporter.health_logged_at + self._settings.health.interval_s - time.monotonic()
        self._health_timer = asyncio.get_running_loop().call_later(wait_s, self._supervisor.guard, self._log_health)

    def _log_health(self) -> None:
        self._publish()
        self._reporter.log_health(self._snapshot)
        self._schedule_health()

    def _send_status(self) -> None:
        self._manager.notify(STATUS=self._reporter.status_line())

    def _feed_watchdog(self) -> None:
        """Being called shows that the loop turns. A restart cannot mend a full disk, so that is no stall."""
        if not self._parts.files.is_stalled:
            self._manager.notify(WATCHDOG=1)

    async def _reload_when_asked(self) -> None:
        while True:
            await self._reload(await self._reloads.get())

    async def _reload(self, read_settings: Callable[[], Settings]) -> None:
        try:
            # On a thread, because checking the settings looks at the archive's disk.
            plan = plan_reload(self._settings, await in_thread(read_settings))
        except UsageError as error:
            log.error("reload_failed", error=str(error), action="keeping the settings in use")
            return
        self._settings = plan.settings
        self._parts.reconfigure(plan.settings)
        self._schedule_health()
        report = log.warning if plan.needs_restart else log.info
        report("reloaded", changed=plan.changed, needs_restart=plan.needs_restart)
