"""Collects bytes from all senders for a few milliseconds, and takes them to the archive as one batch."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import asdict

from lls_ingest.archive.daily import DailyFiles
from lls_ingest.archive.quarantine import Quarantine
from lls_ingest.daemon.station_watch import StationWatch
from lls_ingest.daemon.warnings import FrameWarnings
from lls_ingest.formats.checksum import rule_named
from lls_ingest.ingest.days import DayRule
from lls_ingest.ingest.duplicates import DuplicateWindow
from lls_ingest.ingest.framer import Framer, Sender
from lls_ingest.ingest.pipeline import Parcel, Pipeline
from lls_ingest.settings.model import Settings

BATCH_S = 0.01
_BATCH_BYTES = 2**18


class Intake:
    def __init__(
        self,
        settings: Settings,
        files: DailyFiles,
        quarantine: Quarantine,
        stations: StationWatch,
        guard: Callable[[Callable[[], object]], None],
        clock: Callable[[], float],
    ) -> None:
        self.framer = Framer(rule_named(settings.frames.checksum), settings.limits.udp_senders)
        self.after_batch: Callable[[], None] = lambda: None
        self._window = DuplicateWindow() if settings.frames.drop_duplicates else None
        self._pipeline = Pipeline(DayRule(settings.archive.day_by, settings.archive.late_days), self._window)
        self._warnings = FrameWarnings(settings.frames.checksum)
        self._files = files
        self._quarantine = quarantine
        self._stations = stations
        self._guard = guard
        self._clock = clock
        self._bytes_received = 0
        self._batch_bytes = 0
        self._timer: asyncio.TimerHandle | None = None

    def recall_recent_frames(self) -> None:
        if self._window:
            self._window.recall(self._files.recent_frames())

    def feed(self, sender: Sender, chunk: bytes) -> None:
        self.framer.feed(sender, chunk)
        self._bytes_received += len(chunk)
        self._batch_bytes += len(chunk)
        if self._batch_bytes >= _BATCH_BYTES:
            self.flush()
        elif not self._timer:
            self._timer = asyncio.get_running_loop().call_later(BATCH_S, self._guard, self.flush)

    def end(self, sender: Sender) -> None:
        self.framer.end(sender)

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._batch_bytes = None, 0
        batch = self.framer.take(time.monotonic())
        if not batch.found and not batch.rejected:
            return
        arrival_s, dropped_before = self._clock(), self._pipeline.counts.frames_dropped
        outcome = self._pipeline.process(batch, arrival_s, self._files.writer.room_bytes)
        for parcel in outcome.parcels:
            self._files.append(parcel)
        self._warnings.rejected(self._quarantine.keep(batch.rejected, arrival_s))
        self._warnings.flagged(outcome, arrival_s)
        self._warnings.dropped(self._pipeline.counts.frames_dropped - dropped_before)
        self._stations.observe(outcome.arrivals, batch.rejected)
        self.after_batch()

    def inherit(self, parcel: Parcel) -> None:
        """Frames that the process before us had read, and could not write."""
        self._bytes_received += len(parcel.data)
        self._files.append(self._pipeline.readmit(parcel))

    def drop(self, parcel: Parcel) -> None:
        self._pipeline.count_dropped(parcel)

    def totals(self, handed_over_bytes: int = 0) -> dict[str, object]:
        """The byte account. Each term is counted where it happens, so a leak would show as an imbalance."""
        written = self._files.writer.progress()
        return {
            "bytes_received": self._bytes_received,
            "bytes_archived": written.bytes_written,
            "bytes_pending": self.framer.pending_bytes + written.bytes_waiting + handed_over_bytes,
            "frames_archived": written.records_written,
            **asdict(self._pipeline.counts),
            "bytes_rejected_by_reason": dict(self._pipeline.rejected_bytes_by_reason),
            **asdict(self._quarantine.counts),
            "udp_senders_evicted": self.framer.udp_senders_evicted,
        }
