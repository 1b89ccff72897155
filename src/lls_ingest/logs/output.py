"""Sends structlog's events to standard error without ever waiting for whoever reads it."""

import logging
import os
import queue
import select
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from lls_ingest.formats.beijing import timestamp
from lls_ingest.logs.journal import STDERR, marked, stderr_is_journal
from lls_ingest.logs.throttle import Throttle

_MAX_WAITING_LINES = 10_000
_FAREWELL_S = 1.0
_AS_JSON = structlog.processors.JSONRenderer(ensure_ascii=False)


class LogOutput:
    """A structlog logger that leaves the writing to a thread. Lines that cannot wait are counted."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: queue.Queue[str | None] = queue.Queue()
        self._overflowed = 0
        self._unwritable = 0
        self._thread = threading.Thread(target=self._write_lines, name="log", daemon=True)
        self._thread.start()

    @property
    def lines_dropped(self) -> int:
        return self._overflowed + self._unwritable

    def msg(self, line: str) -> None:
        if self._lines.qsize() < _MAX_WAITING_LINES:
            self._lines.put(line)
        else:
            self._overflowed += 1

    info = warning = error = msg

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(_FAREWELL_S)

    def _write_lines(self) -> None:
        while (line := self._lines.get()) is not None:
            data = f"{line}\n".encode(errors="backslashreplace")
            while data:
                try:
                    data = data[os.write(self._descriptor, data) :]
                except BlockingIOError:  # Whoever shares the pipe with us has made it non-blocking.
                    select.select([], [self._descriptor], [])
                except OSError:
                    self._unwritable += 1
                    break


class _LibraryMessages(logging.Handler):
    """What asyncio and aiohttp would otherwise write straight to standard error."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._throttle = Throttle()

    def emit(self, record: logging.LogRecord) -> None:
        error = repr(record.exc_info[1]) if record.exc_info else None
        message = record.getMessage()
        self._throttle.warning("library_message", record.name, logger=record.name, text=message, error=error)


def _add_time(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    return {"timestamp": timestamp(time.time()), "level": event["level"], "event": event["event"], **event}


def _for_journal(logger: WrappedLogger, method: str, event: EventDict) -> str:
    return marked(str(_AS_JSON(logger, method, event)), event["level"])


@contextmanager
def logging_to_stderr() -> Iterator[LogOutput]:
    """JSON lines, or coloured text on a terminal. For the journal, each line has its priority before it."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= STDERR:
        pass  # A closed standard stream stays plugged, or a daily file would get its number and our log.
    os.close(descriptor)

    output = LogOutput(STDERR)
    renderer: Processor = _for_journal if stderr_is_journal() else _AS_JSON
    if os.isatty(STDERR):
        renderer = structlog.dev.ConsoleRenderer(colors="NO_COLOR" not in os.environ, sort_keys=False, pad_event_to=20)
    structlog.configure(
        processors=[structlog.processors.add_log_level, _add_time, structlog.processors.format_exc_info, renderer],
        logger_factory=lambda: output,
    )
    handler = _LibraryMessages()
    logging.root.addHandler(handler)
    try:
        yield output
    finally:
        logging.root.removeHandler(handler)
        output.close()
