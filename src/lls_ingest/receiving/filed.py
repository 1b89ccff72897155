"""Frames that a receiver has accepted before, under whatever checksum rule: from JetStream, `recover` or a handover."""

import asyncio
from collections import deque
from collections.abc import Iterator
from datetime import date

from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.layout import STATUS, STROKE
from lls_ingest.ingest.days import Parcel
from lls_ingest.ingest.framer import Framer, Sender
from lls_ingest.receiving.pipeline import Pipeline
from lls_ingest.totals import Totals

_PIECE_BYTES = 32 * STATUS.size * STROKE.size
"""Whole frames of either kind."""
_WAIT_S = 0.02


class FiledFrames:
    """None of them is ever dropped: they wait for room in the buffer."""

    def __init__(self, pipeline: Pipeline, files: DailyFiles, totals: Totals) -> None:
        self.inherited: deque[Parcel] = deque()
        """From an earlier process, whose buffer may have been larger."""
        self._pipeline, self._files, self._totals = pipeline, files, totals

    async def take(self, sender: Sender, data: bytes, day: date | None, *, is_news: bool) -> None:
        """Whoever can wait leaves half the buffer to those who cannot."""
        for piece in _pieces(data):
            while self._files.held_bytes > self._files.buffer_bytes // 2:  # noqa: ASYNC110
                await asyncio.sleep(_WAIT_S)
            self._run(sender, piece, day, is_news)
            await asyncio.sleep(0)

    def inherit(self, parcels: list[Parcel]) -> None:
        self.inherited.extend(parcel._replace(data=piece) for parcel in parcels for piece in _pieces(parcel.data))
        while self.inherited and len(self.inherited[0].data) <= self._files.room_bytes:
            parcel = self.inherited.popleft()
            self._run(Sender("handover", "", 0), parcel.data, parcel.day, is_news=False)

    async def synced(self) -> None:
        """Waits until every frame taken so far is on disk, those that were duplicates included."""
        while self.inherited:
            await asyncio.sleep(_WAIT_S)
            self.inherit([])
        is_synced = self._files.barrier()
        while not is_synced():  # noqa: ASYNC110 - Other threads do the work, and have no loop to tell.
            await asyncio.sleep(_WAIT_S)

    def _run(self, sender: Sender, data: bytes, day: date | None, is_news: bool) -> None:
        framer = Framer(NO_CHECKSUM)
        framer.feed(sender, data)
        framer.end(sender)
        self._totals.bytes_received += len(data)
        self._pipeline.run(framer, 0.0, day, is_news)


def _pieces(data: bytes) -> Iterator[bytes]:
    return (data[at : at + _PIECE_BYTES] for at in range(0, len(data), _PIECE_BYTES))
