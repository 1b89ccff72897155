"""The daemon's round of metadata work: the inbox, each month's new files, and noticing changes."""

import threading
import time
from collections.abc import Collection
from datetime import date, datetime
from typing import Literal

import structlog
from pydantic import BaseModel, Field

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.logs.throttle import Throttle
from lls_ingest.metadata.inbox import Inbox
from lls_ingest.metadata.months import month_number
from lls_ingest.metadata.store import MetadataStore, Records
from lls_ingest.metadata.streams import DocumentStreams
from lls_ingest.settings.model import Stations
from lls_ingest.storage.state import load_state, save_state

log = structlog.get_logger()

_MOST_MONTHS_CAUGHT_UP = 12
_REREAD_S = 30.0
"""A file edited in place does not show in the directory's time."""
_CLOCK_GRAIN_S = 2.0


class _Months(BaseModel):
    version: Literal[1] = 1
    begun: int | None = Field(None, ge=0, le=month_number(date.max))
    """The latest month that the daemon has run in, as year * 12 + month - 1."""


class MetadataKeeper:
    """Its methods wait for the disk, so they belong on a thread."""

    def __init__(self, directory: ArchiveDirectory, settings: Stations) -> None:
        self.streams = DocumentStreams()
        self._root = directory.root
        self._retired: Collection[str] = settings.retired
        self._store = MetadataStore(directory)
        self._inbox = Inbox(directory.root / settings.inbox, self._store)
        self._months_path = directory.state / "months.json"
        self._records: Records = []
        self._read_version: tuple[int, int] | None = None
        self._read_at = 0.0
        self._begun_for: tuple[int, Records] | None = None
        self._saving = threading.Lock()
        self._throttle = Throttle()

    def tend(self, now: datetime) -> None:
        try:
            self.save_documents()
            self._inbox.collect(now)
        finally:
            self._begin_month(now)

    def save_documents(self) -> None:
        with self._saving:  # A stop saves too, and does not wait for the round.
            while self.streams.complete:
                sender, data = self.streams.complete[0]
                self._inbox.deposit(f"tcp-{sender.host}", data)
                self.streams.complete.popleft()

    def stations(self) -> Records:
        """Each station's latest record. The same list for as long as nothing has changed."""
        status = self._root.stat()
        version = (status.st_ino, status.st_mtime_ns)
        is_fresh = abs(time.time() - status.st_mtime) < _CLOCK_GRAIN_S
        if version != self._read_version or is_fresh or time.monotonic() - self._read_at > _REREAD_S:
            registry = self._store.registry()
            self._read_version, self._read_at = version, time.monotonic()
            if registry.faults:
                self._throttle.warning("metadata_unreadable", files=len(registry.faults), error=registry.faults[0])
            if (records := registry.latest()) != self._records:
                self._records = records
        return self._records

    def _begin_month(self, now: datetime) -> None:
        """Also for the months that were missed while down, but not for those before the first run."""
        month, records = month_number(now), self._records
        if not records or self._begun_for == (month, records):
            return
        begun = load_state(self._months_path, _Months).begun or month
        first = max(min(begun + 1, month), month + 1 - _MOST_MONTHS_CAUGHT_UP)
        if written := self._store.begin_months(range(first, month + 1), self._retired):
            log.info("month_begun", month=f"{now:%Y-%m}", files=written)
        save_state(self._months_path, _Months(begun=month))
        self._begun_for = month, records
