"""The last step before the writer: frames too old for the duplicate window are looked up in the files."""

import asyncio
from collections import deque
from concurrent.futures import wait
from contextlib import suppress
from functools import partial

from lls_ingest.archive.daily import DailyFiles
from lls_ingest.archive.index import ArchiveIndex
from lls_ingest.ingest.pipeline import Parcel, Pipeline
from lls_ingest.threads import in_thread, start_thread

_LAST_SEARCH_S = 2.0


class Sifter:
    """Parcels keep their order. With none in doubt, they go straight through."""

    def __init__(self, files: DailyFiles, pipeline: Pipeline) -> None:
        self.waiting_bytes = 0
        self.parcels_in = self.parcels_out = 0
        self._files = files
        self._pipeline = pipeline
        self._index = ArchiveIndex(files.directory)
        self._queue: deque[Parcel] = deque()
        self._has_work = asyncio.Event()

    def append(self, parcel: Parcel) -> None:
        if not (parcel.may_be_archived or self._queue):
            self._files.append(parcel)
            return
        self._queue.append(parcel)
        self.waiting_bytes += len(parcel.data)
        self.parcels_in += 1
        self._has_work.set()

    async def run(self) -> None:
        while True:
            await self._has_work.wait()
            self._has_work.clear()
            self._pass_on(await in_thread(partial(self._sift, list(self._queue))))

    def finish(self) -> None:
        """At a stop. If the search takes too long, a duplicate is better than a loss."""
        if self._queue:
            search = start_thread("last search", partial(self._sift, list(self._queue)))
            self._pass_on(search.result() if wait([search], _LAST_SEARCH_S).done else list(self._queue))

    def _sift(self, parcels: list[Parcel]) -> list[Parcel]:
        for at, parcel in enumerate(parcels):
            if parcel.may_be_archived:
                with suppress(OSError):
                    parcels[at] = self._index.without_known(parcel)
        return parcels

    def _pass_on(self, sifted: list[Parcel]) -> None:
        for parcel in sifted:
            size_before = len(self._queue.popleft().data)
            self._pipeline.count_duplicates(parcel.kind, size_before - len(parcel.data))
            self._files.append(parcel)
            self.waiting_bytes -= size_before
            self.parcels_out += 1
