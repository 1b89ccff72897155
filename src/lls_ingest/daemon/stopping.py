"""Stops the parts in the order that data flows, and accounts for what could not be stored."""

from collections.abc import Callable
from concurrent.futures import wait

import structlog

from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import start_thread
from lls_ingest.daemon.parts import Parts
from lls_ingest.daemon.restart import Restart

log = structlog.get_logger()

_DRAIN_S = 2.0
_SLOW_DISK_PATIENCE_S = 20.0
_SAVING_S = 1.0
"""State is worth a moment, but not a wait for a disk that hangs."""


def stop_in_order(parts: Parts, restart: Restart | None, supervisor: Supervisor) -> bool:
    """True if every frame that was read is synced. There is a `restart` if systemd keeps a store for us."""
    guard, files, quarantine, totals = supervisor.guard, parts.files, parts.quarantine, parts.counted
    # With a full buffer, bytes are safer in a connection that the next process will get.
    guard(lambda: parts.listeners.drain(_DRAIN_S, tcp=not restart or parts.listeners.is_listening))
    guard(lambda: parts.batcher.finish(keeps_tails=bool(restart)))
    if not restart:
        parts.documents.end_all()
    jobs: list[Callable[[], None]] = [parts.rules.saving(), parts.history.save_at_stop]
    guard(lambda: jobs.append(parts.stations.saving_at_stop()))
    guard(lambda: parts.history.note_states(parts.stations.picture))
    quarantine.writer.begin_closing()
    files.writer.begin_closing(gives_up_unsynced=bool(restart))
    for saving in wait([start_thread("saving state", job) for job in jobs], _SAVING_S).done:
        if error := saving.exception():
            log.warning("chore_failed", chore="saving state", error=str(error))
    unwritten = files.close(_SLOW_DISK_PATIENCE_S)
    quarantine.close(patience_s=2.0)

    size = sum(len(parcel.data) for parcel in unwritten)
    if is_kept := bool(restart and restart.hand_over(unwritten)):
        totals.bytes_pending += size
    else:
        totals.bytes_dropped += size
        totals.frames_dropped += sum(parcel.frames for parcel in unwritten)
    size, unsynced = size + sum(len(parcel.data) for parcel in parts.filed.inherited), files.writer.unsynced_bytes
    if size or unsynced:
        facts = {"bytes_unwritten": size, "bytes_unsynced": unsynced, "kept_for_restart": is_kept}
        log.error("frames_not_stored", **facts, error=files.problem())
    return not (size or unsynced)
