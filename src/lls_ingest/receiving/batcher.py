"""Collects bytes from all senders for a few milliseconds, and sends them down the pipeline as one batch."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.ingest.framer import Framer, Sender
from lls_ingest.quarantine.lines import Wire
from lls_ingest.receiving.pipeline import Pipeline
from lls_ingest.receiving.unwrapping import Unwrapper
from lls_ingest.totals import Totals
from lls_ingest.transport.poller import Guard

BATCH_S = 0.02
_BATCH_BYTES = 2**20
_FLOODED_BATCH_BYTES = 2**16
"""Rejected bytes cost far more than good ones, and other senders wait while a batch is worked on."""
# TCP can wait and UDP cannot, so the upper half of the buffer is for UDP alone.
_CONGESTED_ABOVE, _CLEAR_BELOW = 0.5, 0.25


class Inlet:
    """The sink for the sockets that have one `envelope` setting."""

    def __init__(self, batcher: "Batcher", setting: str) -> None:
        self.feed: Callable[[Sender, bytes], bytes | None] = partial(batcher.feed, setting)
        self.end: Callable[[Sender], None] = batcher.end


class Batcher:
    def __init__(
        self,
        unwrapper: Unwrapper,
        framer: Framer,
        pipeline: Pipeline,
        files: DailyFiles,
        keep_wires: Callable[[list[Wire]], None],
        totals: Totals,
        guard: Guard,
    ) -> None:
        self._unwrapper, self._plain, self._framer, self._pipeline = unwrapper, unwrapper.plain, framer, pipeline
        self._files, self._keep_wires, self._totals, self._guard = files, keep_wires, totals, guard
        self._batch_bytes = self._congested_bytes = 0
        # TCP is paused between batches, so one must fit well into the buffer's upper half.
        self._batch_limit = self._largest_batch = min(_BATCH_BYTES, files.buffer_bytes // 4)
        self._timer: asyncio.TimerHandle | None = None
        self._is_in_turn = False

    def feed(self, setting: str, sender: Sender, chunk: bytes) -> bytes | None:
        answer = None
        if sender in self._plain or setting == "none":
            self._framer.feed(sender, chunk)
            self._totals.bytes_received += len(chunk)
        else:
            answer = self._unwrapper.feed(setting, sender, chunk)
        self._batch_bytes += len(chunk)
        if self._batch_bytes >= self._batch_limit:
            self.flush()
        elif not (self._timer or self._is_in_turn):
            self._flush_soon()
        return answer

    def end(self, sender: Sender) -> None:
        self._unwrapper.end(sender)
        self._framer.end(sender)
        self._flush_soon()

    def begin_turn(self) -> None:
        self._is_in_turn = True

    def end_turn(self, nap_s: float) -> None:
        """After a long nap, the batch has waited already."""
        self._is_in_turn = False
        if nap_s >= BATCH_S / 2:
            self.flush()
        elif self._batch_bytes:
            self._flush_soon()

    def congested_bytes(self) -> int:
        if self._congested_bytes:
            self._measure_congestion()
        return self._congested_bytes

    @property
    def is_waiting(self) -> bool:
        """Some bytes wait for those that follow them, and will be given up by a later batch."""
        return bool(self._framer.pending_bytes) or self._unwrapper.is_holding

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._batch_bytes = None, 0
        self._unwrapper.before_batch()
        batch = self._pipeline.run(self._framer, time.monotonic())
        if wires := self._unwrapper.after_batch(batch.rejected):
            self._keep_wires(wires)
        if batch.found or batch.rejected:
            is_flooded = batch.rejected and sum(len(piece.raw) for piece in batch.rejected) > _FLOODED_BATCH_BYTES // 2
            self._batch_limit = _FLOODED_BATCH_BYTES if is_flooded else self._largest_batch
        self._measure_congestion()

    def finish(self, keeps_tails: bool) -> None:
        """At a stop. Unfinished frames may stay for the next process, but no whole one: it may never come."""
        self.flush()
        if keeps_tails:
            self._framer.release_held()
        else:
            self._unwrapper.end_all()
            self._framer.end_all()
        self.flush()
        self._pipeline.report()

    def measure(self, totals: Totals) -> None:
        totals.bytes_pending += self._framer.pending_bytes
        totals.udp_senders_evicted = self._framer.udp_senders_evicted

    def _flush_soon(self) -> None:
        self._timer = self._timer or asyncio.get_running_loop().call_later(BATCH_S, self._guard, self.flush)

    def _measure_congestion(self) -> None:
        held, share = self._files.held_bytes, _CLEAR_BELOW if self._congested_bytes else _CONGESTED_ABOVE
        self._congested_bytes = held if held > share * self._files.buffer_bytes else 0
