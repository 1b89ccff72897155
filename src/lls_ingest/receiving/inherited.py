"""The frames that an earlier process could not store, on their way to the disk."""

import asyncio
import hashlib
from collections import deque
from contextlib import suppress
from pathlib import Path

import structlog

from lls_ingest.background.threads import in_thread
from lls_ingest.formats.layout import LAYOUTS
from lls_ingest.ingest.framer import Sender
from lls_ingest.receiving.batcher import Intake
from lls_ingest.receiving.pipeline import Parcel
from lls_ingest.storage.durable import replacing

log = structlog.get_logger()

_SENDER = Sender("handover", "", 0)
_FRAMES_PER_PIECE = 2048
_WAIT_S = 0.1


class InheritedFrames:
    """Those that do not fit into the buffer wait here, since it may be smaller than the earlier process's."""

    def __init__(self, intake: Intake, buffer_bytes: int) -> None:
        self.waiting: deque[Parcel] = deque()
        self._intake = intake
        self._buffer_bytes = buffer_bytes

    def take(self, parcels: list[Parcel]) -> None:
        for parcel in parcels:
            size = _FRAMES_PER_PIECE * LAYOUTS[parcel.kind].size
            pieces = (parcel.data[at : at + size] for at in range(0, len(parcel.data), size))
            self.waiting.extend(Parcel(parcel.kind, parcel.day, piece) for piece in pieces)
        self._take_what_fits()

    async def synced(self) -> None:
        while self.waiting:
            await asyncio.sleep(_WAIT_S)
            self._take_what_fits()
        await self._intake.synced()

    def _take_what_fits(self) -> None:
        while self.waiting and self._intake.held_bytes + len(self.waiting[0].data) <= self._buffer_bytes:
            parcel = self.waiting.popleft()
            self._intake.take_filed(_SENDER, parcel.data, parcel.day, is_news=False)


async def set_aside(text: bytes, folder: Path) -> None:
    """Keeps a memory file that cannot be read, for the frames in it. Tries until the disk takes it."""
    path = folder / f"handover-{hashlib.sha256(text).hexdigest()[:12]}.damaged"

    def write() -> None:
        with replacing(path) as file:
            file.write(text)

    while True:
        with suppress(OSError):
            await in_thread(write)
            log.error("handover_set_aside", file=str(path), bytes=len(text))
            return
        await asyncio.sleep(1.0)
