"""The way of a batch: bytes, frames, times, station, duplicates, day, file. No step knows of those before it."""

from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.dialects.station_rules import StationRules
from lls_ingest.dialects.station_times import StationTimes
from lls_ingest.formats.layout import Mask
from lls_ingest.health.station_watch import StationWatch
from lls_ingest.ingest.days import DayRule
from lls_ingest.ingest.duplicates import DuplicateFilter
from lls_ingest.ingest.framer import Batch, Framer
from lls_ingest.ingest.neighbours import Neighbours
from lls_ingest.quarantine.keeper import Quarantine
from lls_ingest.receiving.warnings import FrameWarnings
from lls_ingest.settings.model import Settings
from lls_ingest.stations.ledger import Arrival
from lls_ingest.totals import Totals

_MOST_UNREPORTED_FRAMES = 64


class _Filed(NamedTuple):
    """A batch, and what became of the frames in each of its `found`."""

    batch: Batch
    outcomes: list[tuple[Mask, Mask, Mask]]
    """Which were new, which were kept, and which of the kept ones have a wrong clock."""
    arrival_s: float
    is_news: bool


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        totals: Totals,
        quarantine: Quarantine,
        rules: StationRules,
        stations: StationWatch,
        files: DailyFiles,
        clock: Callable[[], float],
    ) -> None:
        self._totals, self._clock = totals, clock
        self._quarantine, self._rules, self._stations, self._files = quarantine, rules, stations, files
        self._times = StationTimes(settings.limits.stations, totals)
        self._neighbours = Neighbours()
        self._duplicates = DuplicateFilter(totals, is_on=settings.frames.drop_duplicates)
        self._days = DayRule(settings.archive.day_by, settings.archive.late_days)
        self._warnings = FrameWarnings(settings.frames.checksum, totals)
        self._unreported: list[_Filed] = []
        self._unreported_frames = 0

    def start(self) -> None:
        self._duplicates.recall(self._times.recalling(self._files.recent_frames(), self._clock()))

    def run(self, framer: Framer, steady_s: float, filed_on: date | None = None, is_news: bool = True) -> Batch:
        """`filed_on` is the day of the daily file that the bytes are from. Only news counts for a station's health."""
        arrival_s = self._clock()
        batch = framer.take(steady_s)  # Bytes become frames, or are rejected.
        batch = self._times.read(batch, arrival_s, filed_on)  # Each in its station's time dialect.
        self._reject(batch, arrival_s)
        if framer.rule is self._rules.checksums:  # A station's own checksum rule may rescue some.
            batch = self._times.read_rescued(self._rules.rescue(batch), batch, arrival_s)
        outcomes = []
        for frames, streams, _ in batch.found:
            is_new, is_kept = self._duplicates.admit(frames, self._files.room_bytes)
            parcels, clock_is_off = self._days.file(frames.where(is_kept), arrival_s, filed_on)
            for parcel in parcels:
                self._files.append(parcel)
            outcomes.append((is_new, is_kept, clock_is_off))
            self._unreported_frames += len(streams)
        if outcomes or batch.rejected:
            self._unreported.append(_Filed(batch, outcomes, arrival_s, is_news))
        if batch.rejected or self._unreported_frames > _MOST_UNREPORTED_FRAMES:
            self.report()
        return batch

    def report(self) -> None:
        """Tells the log and the stations' health of the latest batches. To be called before either is looked at.

        A few good frames wait for it: after a pause, the processor's cache is cold for the first of them alone.
        """
        unreported, self._unreported, self._unreported_frames = self._unreported, [], 0
        for batch, outcomes, arrival_s, is_news in unreported:
            arrivals = []
            for (frames, streams, _), (is_new, is_kept, clock_is_off) in zip(batch.found, outcomes, strict=True):
                arrivals.append(Arrival(frames, is_new, streams, batch.senders, arrival_s))
                kept = frames.where(is_kept)
                self._warnings.archived(
                    kept, clock_is_off, streams if kept is frames else streams[is_kept], batch.senders, arrival_s
                )
            if is_news:
                self._stations.observe(arrivals, batch.rejected)
        self._warnings.dropped()

    def _reject(self, batch: Batch, arrival_s: float) -> None:
        for piece in batch.rejected:
            self._totals.count_rejected(piece.reason, len(piece.raw), piece.frames)
        if follows := self._neighbours.follows(batch):
            self._warnings.rejected(self._quarantine.keep(batch.rejected, follows, arrival_s))
