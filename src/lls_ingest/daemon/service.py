"""The daemon's life: start, report, reload and stop."""

import asyncio
import os
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, closing
from importlib.metadata import version
from pathlib import Path

import structlog

from lls_ingest.daemon.receiver import Receiver
from lls_ingest.daemon.supervisor import Supervisor
from lls_ingest.daemon.systemd import ServiceManager
from lls_ingest.errors import OperatorError, UsageError
from lls_ingest.logs.output import logging_to_stderr
from lls_ingest.settings.loading import ignored_variables, load_settings
from lls_ingest.settings.model import Settings
from lls_ingest.settings.reloading import plan_reload
from lls_ingest.transport.sockets import bind, local_address, raise_descriptor_limit
from lls_ingest.web.server import serving

log = structlog.get_logger()

# SIGABRT is systemd's watchdog. A daemon whose disk hangs can still leave its frames to the next process.
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGABRT)
_STATUS_S = 5.0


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
        self._log_lines_dropped = log_lines_dropped
        self._supervisor = Supervisor()
        self._receiver = Receiver(settings, self._supervisor, manager, clock)
        self._started_at = self._reported_at = time.monotonic()
        self._health_timer: asyncio.TimerHandle | None = None

    async def run(self) -> int:
        """Runs until `stop` or a failure, and returns the exit status. `OperatorError` if it cannot start."""
        async with AsyncExitStack() as stack:
            stack.callback(self._receiver.close)
            self._receiver.open()
            http = await self._serve_http(stack)
            self._receiver.start()
            self._announce(http)
            await self._supervisor.stopping.wait()

            self._manager.notify(STOPPING=1, STATUS="Stopping")
            if self._health_timer:
                self._health_timer.cancel()
            await self._supervisor.cancel_all()
            all_stored = self._receiver.stop()
            log.info("stopped", **self.totals())
        return 0 if all_stored and not self._supervisor.failed else 1

    def stop(self) -> None:
        self._supervisor.stopping.set()

    def reload(self, read_settings: Callable[[], Settings]) -> None:
        if not self._supervisor.stopping.is_set():
            self._supervisor.guard(lambda: self._reload(read_settings))

    def totals(self) -> dict[str, object]:
        return {
            **self._receiver.totals(),
            "log_lines_dropped": self._log_lines_dropped(),
            "uptime_s": round(time.monotonic() - self._started_at),
        }

    async def _serve_http(self, stack: AsyncExitStack) -> str | None:
        if not (address := self._settings.health.http):
            return None
        sock = stack.enter_context(bind("health.http", "tcp", address))
        await stack.enter_async_context(serving(sock, self._receiver.problem))
        return str(local_address(sock))

    def _announce(self, http: str | None) -> None:
        listeners = [
            {"transport": listener.listen.transport, "address": str(listener.address)}
            for listener in self._receiver.listeners.all
        ]
        directory = str(self._receiver.directory.root)
        log.info("ready", listeners=listeners, http=http, directory=directory, version=version("lls-ingest"))
        self._manager.notify(READY=1, STATUS=self._status())
        self._schedule_health()
        self._supervisor.every(_STATUS_S, self._send_status)
        if watchdog_s := self._manager.watchdog_s:
            self._supervisor.every(watchdog_s / 4, self._feed_watchdog)

    def _schedule_health(self) -> None:
        if self._health_timer:
            self._health_timer.cancel()
        wait_s = self._reported_at + self._settings.health.interval_s - time.monotonic()
        self._health_timer = asyncio.get_running_loop().call_later(
            wait_s, self._supervisor.guard, self._log_health
        )

    def _log_health(self) -> None:
        log.info("health", **self.totals(), problem=self._receiver.problem())
        self._reported_at = time.monotonic()
        self._schedule_health()

    def _status(self) -> str:
        problem = self._receiver.problem()
        counts = (
            "{frames_archived} frames archived, {frames_rejected} rejected, {frames_dropped} dropped; "
            "{kernel_drops} datagrams lost; {connections} connections"
        )
        return f"{f'NOT STORING ({problem})' if problem else 'Storing'}: {counts.format(**self.totals())}"

    def _send_status(self) -> None:
        self._manager.notify(STATUS=self._status())

    def _feed_watchdog(self) -> None:
        """Being called shows that the loop turns. A restart cannot mend a full disk, so that is no stall."""
        if not self._receiver.is_stalled:
            self._manager.notify(WATCHDOG=1)

    def _reload(self, read_settings: Callable[[], Settings]) -> None:
        try:
            plan = plan_reload(self._settings, read_settings())
        except UsageError as error:
            log.error("reload_failed", error=str(error), action="keeping the settings in use")
            return
        self._settings = plan.settings
        self._receiver.reconfigure(plan.settings)
        self._schedule_health()
        report = log.warning if plan.needs_restart else log.info
        report("reloaded", changed=plan.changed, needs_restart=plan.needs_restart)


def run_daemon(config: Path | None) -> int:
    """The whole process: settings, log, signals and the event loop. Returns the exit status."""
    settings = load_settings(config)
    raise_descriptor_limit()

    async def serve() -> int:
        loop = asyncio.get_running_loop()
        daemon = Daemon(settings, manager, log_lines_dropped=lambda: output.lines_dropped)
        for number in _STOP_SIGNALS:
            loop.add_signal_handler(number, daemon.stop)
        loop.add_signal_handler(signal.SIGHUP, daemon.reload, lambda: load_settings(config))
        try:
            return await daemon.run()
        finally:
            for number in (*_STOP_SIGNALS, signal.SIGHUP):
                loop.remove_signal_handler(number)
                signal.signal(
                    number, signal.SIG_IGN
                )  # An impatient second signal must not cut the log short.

    with logging_to_stderr() as output, closing(ServiceManager(os.environ)) as manager:
        for name in ignored_variables():
            log.warning("variable_ignored", variable=name, advice="write LLS_INGEST_SECTION__KEY")
        try:
            return asyncio.run(serve())
        except OperatorError as error:
            raise OperatorError(f"{config}: {error}" if config else str(error)) from None
