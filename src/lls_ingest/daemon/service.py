"""The daemon's life: start, report, reload and stop."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

import structlog

from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.daemon.receiver import Receiver
from lls_ingest.daemon.upkeep import start_upkeep
from lls_ingest.errors import UsageError
from lls_ingest.forwarding.forwarders import Forwarders
from lls_ingest.health.clock_watch import ClockWatch
from lls_ingest.health.reporter import Reporter
from lls_ingest.health.snapshot import VERSION, Totals
from lls_ingest.settings.model import Settings
from lls_ingest.settings.reloading import plan_reload
from lls_ingest.systemd.manager import ServiceManager
from lls_ingest.transport.sockets import bind, local_address
from lls_ingest.web.server import WebServer

log = structlog.get_logger()

_PUBLISH_S = 1.0
_STATUS_S = 5.0
_REGISTRY_PATIENCE_S = 1.0


class Daemon:
    def __init__(
        self,
        settings: Settings,
        manager: ServiceManager,
        *,
        clock: Callable[[], float] = time.time,
        log_lines_dropped: Callable[[], int] = lambda: 0,
    ) -> None:
        self._settings = settings
        self._manager = manager
        self._supervisor = Supervisor()
        self._receiver = Receiver(settings, self._supervisor, manager, clock)
        self._clock = clock
        self._forwarders = Forwarders(settings, self._receiver.intake, self._supervisor)
        self._clock_watch = ClockWatch(self._receiver.directory, clock)
        self._reporter = Reporter(
            self._receiver, clock, self._forwarders.totals, lambda: {"log_lines_dropped": log_lines_dropped()}
        )
        self._snapshot = self._reporter.snapshot(settings, self._clock_watch.verdict)
        self._health_timer: asyncio.TimerHandle | None = None
        self._reloads: asyncio.Queue[Callable[[], Settings]] = asyncio.Queue(maxsize=1)

    async def run(self) -> int:
        """Runs until `stop` or a failure, and returns the exit status. `OperatorError` if it cannot start."""
        with ExitStack() as stack:
            stack.callback(self._receiver.close)
            self._receiver.open()
            http = self._settings.health.http
            http_socket = stack.enter_context(bind("health.http", "tcp", http)) if http else None
            self._forwarders.take_positions()
            self._receiver.start()
            self._forwarders.start()
            start_upkeep(self._settings, self._receiver, self._forwarders.positions, self._supervisor, self._clock)
            self._clock_watch.start(self._supervisor)
            await self._await_registry()
            self._publish()
            if http_socket:
                server = WebServer(http_socket, lambda: self._snapshot)
                self._supervisor.watch_thread("http", server.finished, server.stop)
            self._announce(str(local_address(http_socket)) if http_socket else None)
            await self._supervisor.stopping.wait()

            self._manager.notify(STOPPING=1, STATUS="Stopping")
            if self._health_timer:
                self._health_timer.cancel()
            await self._supervisor.end_all()
            all_stored = self._receiver.stop()
            log.info("stopped", **self.totals())
        return 0 if all_stored and not self._supervisor.failed else 1

    def stop(self) -> None:
        self._supervisor.stopping.set()

    def reload(self, read_settings: Callable[[], Settings]) -> None:
        with suppress(asyncio.QueueFull):  # The one that waits will read the same file.
            self._reloads.put_nowait(read_settings)

    def totals(self) -> Totals:
        return self._reporter.totals()

    async def _await_registry(self) -> None:
        """So that the first answers have the stations' names. Frames are being received meanwhile."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._receiver.stations.has_registry.wait(), _REGISTRY_PATIENCE_S)

    def _announce(self, http: str | None) -> None:
        listeners = [
            {"transport": listener.listen.transport, "address": str(listener.address)}
            for listener in self._receiver.listeners.all
        ]
        log.info("ready", listeners=listeners, http=http, directory=str(self._receiver.directory.root), version=VERSION)
        self._manager.notify(READY=1, STATUS=self._reporter.status_line())
        self._schedule_health()
        self._supervisor.every(_PUBLISH_S, self._publish)
        self._supervisor.every(_STATUS_S, self._send_status)
        if watchdog_s := self._manager.watchdog_s:
            self._supervisor.every(watchdog_s / 4, self._feed_watchdog)
        self._supervisor.spawn("reload", self._reload_when_asked())

    def _publish(self) -> None:
        self._receiver.stations.assess(is_listening=not self._receiver.listeners.connections.is_paused)
        self._clock_watch.assess(self._receiver.stations.picture)
        self._snapshot = self._reporter.snapshot(self._settings, self._clock_watch.verdict)

    def _schedule_health(self) -> None:
        if self._health_timer:
            self._health_timer.cancel()
        wait_s = self._reporter.health_logged_at + self._settings.health.interval_s - time.monotonic()
        self._health_timer = asyncio.get_running_loop().call_later(wait_s, self._supervisor.guard, self._log_health)

    def _log_health(self) -> None:
        self._publish()
        log.info("health", **self._reporter.health())
        self._schedule_health()

    def _send_status(self) -> None:
        self._manager.notify(STATUS=self._reporter.status_line())

    def _feed_watchdog(self) -> None:
        """Being called shows that the loop turns. A restart cannot mend a full disk, so that is no stall."""
        if not self._receiver.is_stalled:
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
        self._receiver.reconfigure(plan.settings)
        self._schedule_health()
        report = log.warning if plan.needs_restart else log.info
        report("reloaded", changed=plan.changed, needs_restart=plan.needs_restart)
