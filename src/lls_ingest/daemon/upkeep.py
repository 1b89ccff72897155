"""Work on the archive beside ingest: closing days, and taking what commands leave for the daemon."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import structlog

from lls_ingest.archive.closing.closer import DayCloser
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.writing.backfill import waiting_parcels
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.daemon.receiver import Receiver
from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.model import Settings

log = structlog.get_logger()

_CLOSING_S = 2.0
_BACKFILL_S = 1.0
_INDEXING_S = 60.0


def start_upkeep(
    settings: Settings, receiver: Receiver, readers: Sequence[Path], supervisor: Supervisor, clock: Callable[[], float]
) -> None:
    directory = ArchiveDirectory.of(settings)
    closer = DayCloser(directory, settings.archive, readers)

    async def close_days() -> None:
        await receiver.stations.has_registry.wait()
        await in_thread(partial(closer.tend, clock(), receiver.stations.registered))

    async def take_backfill() -> None:
        for path, parcel in await in_thread(partial(waiting_parcels, directory)):
            await receiver.intake.take_when_there_is_room(
                Sender("backfill", "", 0), parcel.data, parcel.day, is_news=False
            )
            await receiver.intake.synced()
            await in_thread(path.unlink)
            log.info("backfill_taken", file=path.name, bytes=len(parcel.data))

    async def index_files() -> None:
        while await in_thread(receiver.intake.index.read_on):
            pass

    if settings.frames.search_files or settings.relay or (settings.nats and settings.nats.consume):
        supervisor.chore("indexing", _INDEXING_S, index_files)
    supervisor.chore("closing days", _CLOSING_S, close_days)
    supervisor.chore("backfill", _BACKFILL_S, take_backfill)
