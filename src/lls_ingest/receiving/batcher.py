"""Collects bytes from all senders for a few milliseconds, and takes them to the archive as one batch."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import asdict
from datetime import date
from functools import partial

from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.dialects.saved import load_learner, save_rules
from lls_ingest.formats.checksum import NO_CHECKSUM, rule_named
from lls_ingest.formats.layout import STATUS, STROKE
from lls_ingest.health.station_watch import StationWatch
from lls_ingest.ingest.days import DayRule
from lls_ingest.ingest.duplicates import DuplicateWindow
from lls_ingest.ingest.framer import Batch, Framer, Sender, with_rescued
from lls_ingest.ingest.neighbours import Neighbours
from lls_ingest.quarantine.keeper import Quarantine
from lls_ingest.receiving.pipeline import Parcel, Pipeline
from lls_ingest.receiving.warnings import FrameWarnings
from lls_ingest.settings.model import Settings

BATCH_S = 0.02
_BATCH_BYTES = 2**20
_FLOODED_BATCH_BYTES = 2**16
"""Rejected bytes cost far more than good ones, and other senders wait while a batch is worked on."""
_FILED_PIECE_BYTES = 32 * STATUS.size * STROKE.size
"""Whole frames of either kind."""
_WAIT_S = 0.02


class Intake:
    def __init__(
        self,
        settings: Settings,
        files: DailyFiles,
        quarantine: Quarantine,
        stations: StationWatch,
        supervisor: Supervisor,
        clock: Callable[[], float],
    ) -> None:
        self._learner = load_learner(settings)
        self.framer = Framer(self._learner or rule_named(settings.frames.checksum), settings.limits.udp_senders)
        self.after_batch: Callable[[], None] = lambda: None
        self._window = DuplicateWindow() if settings.frames.drop_duplicates else None
        day_rule = DayRule(settings.archive.day_by, settings.archive.late_days)
        self._pipeline = Pipeline(day_rule, self._window)
        self._neighbours = Neighbours()
        self._warnings = FrameWarnings(settings.frames.checksum)
        self._files = files
        self.index = files.index
        self._quarantine = quarantine
        self._stations = stations
        self._supervisor = supervisor
        self._clock = clock
        self._bytes_received = 0
        self._batch_bytes = 0
        # TCP is paused between batches, so one must fit well into the buffer's upper half.
        self._batch_limit = self._largest_batch = min(_BATCH_BYTES, files.writer.buffer_bytes // 4)
        self._timer: asyncio.TimerHandle | None = None
        self._has_unsaved_lessons = False

    def start(self) -> None:
        if self._window:
            for rows in self._files.recent_frames():
                self._window.admit(rows)
        self._supervisor.chore("checksum rules", 1.0, self._save_new_lessons)

    def feed(self, sender: Sender, chunk: bytes) -> None:
        self.framer.feed(sender, chunk)
        self._bytes_received += len(chunk)
        self._batch_bytes += len(chunk)
        if self._batch_bytes >= self._batch_limit:
            self.flush()
        elif not self._timer:
            self._timer = asyncio.get_running_loop().call_later(BATCH_S, self._supervisor.guard, self.flush)

    def end(self, sender: Sender) -> None:
        self.framer.end(sender)

    def before_nap(self, nap_s: float) -> None:
        """After a long nap, the batch has waited already."""
        if nap_s >= BATCH_S / 2:
            self.flush()

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._batch_bytes = None, 0
        batch = self.framer.take(time.monotonic())
        if not batch.found and not batch.rejected:
            return
        is_flooded = sum(len(piece.raw) for piece in batch.rejected) > _FLOODED_BATCH_BYTES // 2
        self._batch_limit = _FLOODED_BATCH_BYTES if is_flooded else self._largest_batch
        self._keep_rejected(batch)
        if self._learner:
            rescued, learned, has_changed = self._learner.review(batch)
            self._pipeline.reclaim(rescued)
            self._stations.log_learned(learned)
            self._has_unsaved_lessons |= has_changed
            batch = with_rescued(batch, rescued)
        self._process(batch)

    def take_filed(self, sender: Sender, data: bytes, day: date | None, *, is_news: bool) -> None:
        """Frames that a receiver has accepted before, under whatever checksum rule, and filed under `day`.

        They are news of their stations if that receiver is another one.
        """
        framer = Framer(NO_CHECKSUM)
        self._bytes_received += len(data)
        for at in range(0, len(data), _FILED_PIECE_BYTES):
            framer.feed(sender, data[at : at + _FILED_PIECE_BYTES])
            framer.end(sender)
            self._keep_rejected(batch := framer.take(0.0))
            self._process(batch, day, is_news)

    async def take_when_there_is_room(self, sender: Sender, data: bytes, day: date | None, *, is_news: bool) -> None:
        """Like `take_filed`, but drops nothing. Whoever can wait leaves half the buffer to those who cannot."""
        for at in range(0, len(data), _FILED_PIECE_BYTES):
            while self.held_bytes > self._files.writer.buffer_bytes // 2:  # noqa: ASYNC110
                await asyncio.sleep(_WAIT_S)
            self.take_filed(sender, data[at : at + _FILED_PIECE_BYTES], day, is_news=is_news)
            await asyncio.sleep(0)

    async def synced(self) -> None:
        """Waits until every frame taken so far is on disk, those that were duplicates included."""
        is_synced = self._files.writer.barrier()
        while not is_synced():  # noqa: ASYNC110 - Other threads do the work, and have no loop to tell.
            await asyncio.sleep(_WAIT_S)

    def finish(self) -> Callable[[], None]:
        """Passes on all that is decided. Returns the disk work that a stop needs, for a thread."""
        self.flush()
        return self._saving() or (lambda: None)

    def drop(self, parcel: Parcel) -> None:
        self._pipeline.count_dropped(parcel)

    @property
    def held_bytes(self) -> int:
        return self._files.writer.held_bytes

    def totals(self, handed_over_bytes: int = 0) -> dict[str, object]:
        """The byte account. Each term is counted where it happens, so a leak would show as an imbalance."""
        written, counts = self._files.writer.progress(), self._pipeline.counts
        pending = self.framer.pending_bytes + written.bytes_waiting + handed_over_bytes
        return {
            "bytes_received": self._bytes_received,
            "bytes_archived": written.bytes_written,
            "bytes_pending": pending,
            "frames_archived": written.records_written,
            **asdict(counts),
            "bytes_duplicate": counts.bytes_duplicate + written.bytes_left_out,
            "frames_duplicate": counts.frames_duplicate + written.records_left_out,
            "bytes_rejected_by_reason": dict(self._pipeline.rejected_bytes_by_reason),
            **asdict(self._quarantine.counts),
            "udp_senders_evicted": self.framer.udp_senders_evicted,
        }

    def _keep_rejected(self, batch: Batch) -> None:
        self._warnings.rejected(self._quarantine.keep(batch.rejected, self._neighbours.follows(batch), self._clock()))

    def _process(self, batch: Batch, filed_on: date | None = None, is_news: bool = True) -> None:
        arrival_s, dropped_before = self._clock(), self._pipeline.counts.frames_dropped
        outcome = self._pipeline.process(batch, arrival_s, self._files.writer.buffer_bytes - self.held_bytes, filed_on)
        for parcel in outcome.parcels:
            self._files.append(parcel)
        self._warnings.flagged(outcome, arrival_s)
        self._warnings.dropped(self._pipeline.counts.frames_dropped - dropped_before)
        if is_news:
            self._stations.observe(outcome.arrivals, batch.rejected)
        self.after_batch()

    def _saving(self) -> Callable[[], None] | None:
        if not (self._learner and self._has_unsaved_lessons):
            return None
        self._has_unsaved_lessons = False
        return partial(save_rules, self._files.directory, self._learner.learned())

    async def _save_new_lessons(self) -> None:
        if save := self._saving():
            try:
                await in_thread(save)
            except BaseException:
                self._has_unsaved_lessons = True
                raise
