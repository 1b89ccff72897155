"""The daemon on the test's own event loop, for what needs a clock that the test sets."""

import asyncio
from contextlib import asynccontextmanager

from structlog.testing import capture_logs

from lls_ingest.daemon.service import Daemon
from lls_ingest.settings.model import Settings
from lls_ingest.systemd.manager import ServiceManager
from tests.support.process import Observed, assert_balanced, settings_for
from tests.support.waiting import until


class InProcess(Observed):
    def __init__(self, data, time, log):
        super().__init__()
        self.data, self.time, self._log = data, time, log

    def events(self, name):
        return [event for event in self._log if event["event"] == name]

    async def deliver(self, *frames):
        """Sends the frames, and returns once the daemon has dealt with them."""
        received = self.daemon.totals().bytes_received + sum(map(len, frames))
        self.udp().send(b"".join(frames))
        await until(lambda: self.has_health(bytes_received=received, bytes_pending=0))


@asynccontextmanager
async def running(data, time, status=0, **sections):
    settings = Settings.model_validate(settings_for(data, **sections))
    with capture_logs() as log, InProcess(data, time, log) as observed:
        observed.daemon = Daemon(settings, ServiceManager({}), clock=lambda: observed.time.timestamp())
        observed.task = asyncio.create_task(observed.daemon.run())
        try:
            await until(lambda: observed.events("ready") or observed.task.done())
            yield observed
        finally:
            observed.daemon.stop()
            assert await observed.task == status
        if not status:
            assert_balanced(observed.events("stopped")[0])
