"""The daemon as a process: its settings, limits, log, signals and event loop."""

import asyncio
import os
import signal
import sys
from contextlib import closing

import structlog

from lls_ingest.daemon.service import Daemon
from lls_ingest.daemon.warm_up import warm_up
from lls_ingest.errors import OperatorError
from lls_ingest.logs.output import logging_to_stderr
from lls_ingest.messages import Message
from lls_ingest.settings.loading import ignored_variables, is_empty, settings_from
from lls_ingest.settings.lookup import Source
from lls_ingest.settings.model import Settings
from lls_ingest.systemd.manager import ServiceManager
from lls_ingest.transport.sockets import raise_descriptor_limit

log = structlog.get_logger()

# SIGABRT is systemd's watchdog. A daemon whose disk hangs can still leave its frames to the next process.
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGABRT)
_THREAD_TURN_S = 0.0005
"""After each system call the event loop waits this long for a busy thread to let go of the interpreter."""


def run_daemon(source: Source) -> int:
    """Returns the exit status."""
    config = source.path

    def read_settings() -> Settings:
        return settings_from(source.read(), config)

    settings = read_settings()
    raise_descriptor_limit()
    sys.setswitchinterval(_THREAD_TURN_S)
    warm_up()

    async def serve() -> int:
        loop = asyncio.get_running_loop()
        daemon = Daemon(settings, manager, config=config, log_lines_dropped=lambda: output.lines_dropped)
        for number in _STOP_SIGNALS:
            loop.add_signal_handler(number, daemon.stop)
        loop.add_signal_handler(signal.SIGHUP, daemon.reload, read_settings)
        try:
            return await daemon.run()
        finally:
            for number in (*_STOP_SIGNALS, signal.SIGHUP):
                loop.remove_signal_handler(number)
                signal.signal(number, signal.SIG_IGN)  # An impatient second signal must not cut the log short.

    with logging_to_stderr() as output, closing(ServiceManager(os.environ)) as manager:
        if config and is_empty(config):
            log.warning("configuration_empty", file=str(config), action="using the defaults")
        for name in ignored_variables():
            log.warning("variable_ignored", variable=name, advice="write LLS_INGEST_SECTION__KEY")
        try:
            return asyncio.run(serve())
        except OperatorError as error:
            raise OperatorError(
                Message("{place}: {problem}", place=config, problem=error) if config else str(error)
            ) from None
