"""Each station's time dialect in the daemon. It has no state file: after a restart the latest archived frames tell."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import structlog

from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, Rows
from lls_ingest.formats.times import STANDARD, TIME_DIALECTS
from lls_ingest.formats.validation import Reason
from lls_ingest.ingest.framer import Batch
from lls_ingest.logs.throttle import Throttle
from lls_ingest.stations.time_dialects import Period, TimeReader
from lls_ingest.totals import Totals

log = structlog.get_logger()


class StationTimes:
    def __init__(self, limit: int, totals: Totals, *, is_quiet: bool = False) -> None:
        self._reader, self._totals = TimeReader(limit), totals
        self._is_quiet = is_quiet
        self._announced = {STANDARD}
        self._throttle = Throttle()

    def recalling(self, archived: Iterable[Rows], now_s: float) -> Iterator[Rows]:
        """Learns from archived frames as it passes them on."""
        for rows in archived:
            for layout in LAYOUTS.values():
                if rows.shape[1] == layout.size and len(rows):
                    self._reader.read_stored(Frames.from_rows(layout, rows), Period.before(now_s))
            yield rows

    def read(self, batch: Batch, arrival_s: float, filed_on: date | None = None) -> Batch:
        """`filed_on` is the day of the daily file that the frames are from."""
        if not batch.found:
            return batch
        period = Period.of(filed_on) if filed_on else Period.before(arrival_s)
        read = self._reader.read_batch(batch, period, were_accepted=bool(filed_on))
        if read is not batch and not self._is_quiet:
            self._report(read)
        return read

    def read_rescued(self, batch: Batch, before: Batch, arrival_s: float) -> Batch:
        """For the frames that `batch` has gained since `before`. Those that are refused are in quarantine already."""
        if batch is before:
            return batch
        known = {id(found) for found in before.found}
        if not (rescued := [found for found in batch.found if id(found) not in known]):
            return batch
        read = self.read(batch._replace(found=rescued, rejected=[]), arrival_s)
        for piece in read.rejected:
            self._totals.count_rejected(Reason.TIME, len(piece.raw), piece.frames)
        return batch._replace(found=[*read.found, *(found for found in batch.found if id(found) in known)])

    def _report(self, batch: Batch) -> None:
        for frames, streams, _ in batch.found:
            dialects, firsts = np.unique(frames.time_dialects(), return_index=True)
            for dialect, first in zip(dialects.tolist(), firsts.tolist(), strict=True):
                if dialect not in self._announced:
                    self._announced.add(dialect)
                    sender = str(batch.senders[streams[first]])
                    log.info("time_dialect_seen", dialect=TIME_DIALECTS[dialect], sender=sender)
            if (guessed := frames.has_guessed_time()).any():
                self._throttle.warning(
                    "time_guessed",
                    frames=int(guessed.sum()),
                    dialect=TIME_DIALECTS[frames.time_dialects()[guessed.argmax()]],
                    sender=str(batch.senders[streams[guessed.argmax()]]),
                    advice="the time reads two ways, and the station's other frames do not tell: check its clock",
                )
