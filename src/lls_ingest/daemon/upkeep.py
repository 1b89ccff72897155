"""Work on the archive beside ingest: closing days, and taking what commands leave for the daemon."""

from collections.abc import Callable
from functools import partial

import structlog

from lls_ingest.archive.closing.closer import DayCloser
from lls_ingest.archive.writing.backfill import waiting_parcels
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.daemon.parts import Parts
from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.model import Settings

log = structlog.get_logger()

_CLOSING_S = _BACKFILL_S = 2.0
_SAVING_S = _SUMMARISING_S = 1.0
_INDEXING_S = 60.0


def start_upkeep(settings: Settings, parts: Parts, supervisor: Supervisor, clock: Callable[[], float]) -> None:
    directory, files, stations = parts.directory, parts.files, parts.stations
    closer = DayCloser(directory, settings.archive, parts.forwarders.positions)

    async def close_days() -> None:
        await stations.has_registry.wait()
        await in_thread(partial(closer.tend, clock(), stations.registered))

    async def summarise_days() -> None:
        await stations.has_registry.wait()
        if parts.days.is_due():
            await in_thread(partial(parts.days.refresh, clock(), stations.registered))

    async def take_backfill() -> None:
        for path, parcel in await in_thread(partial(waiting_parcels, directory)):
            await parts.filed.take(Sender("backfill", "", 0), parcel.data, parcel.day, is_news=False)
            await parts.filed.synced()
            await in_thread(path.unlink)
            log.info("backfill_taken", file=path.name, bytes=len(parcel.data))

    async def index_files() -> None:
        while await in_thread(files.index.read_on):
            pass

    if files.searches_always or (settings.nats and settings.nats.consume):
        supervisor.chore("indexing", _INDEXING_S, index_files)
    supervisor.chore("checksum rules", _SAVING_S, parts.rules.save_changes)
    supervisor.chore("closing days", _CLOSING_S, close_days)
    supervisor.chore("summarising days", _SUMMARISING_S, summarise_days)
    supervisor.chore("backfill", _BACKFILL_S, take_backfill)
