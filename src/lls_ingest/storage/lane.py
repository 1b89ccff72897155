"""One file's way to the disk: its backlog, its descriptor, and what to do when a step fails."""

from contextlib import suppress
from pathlib import Path

import structlog

from lls_ingest.storage.append_file import AppendFile
from lls_ingest.storage.backlog import Backlog

log = structlog.get_logger()

RETRY_S = 0.5
_WRITE_BYTES = 4 * 2**20


class FileKeeper:
    """What a writer leaves to the owner of its files. Called on the writer's thread."""

    def before_open(self, path: Path) -> None:
        """Makes the file fit to append to, or raises `OSError`."""

    def without_stored(self, path: Path, data: bytes, may_be_stored: bool) -> bytes:
        """The records that are still to be written."""
        return data

    def before_append(self, path: Path, offset: int) -> None:
        """Records are about to be written at `offset`."""

    def after_append(self, path: Path, records: int) -> None:
        """That many went in."""


class Lane:
    """Belongs to the writer's thread, except for `backlog` and reading `error`."""

    def __init__(self, path: Path, record_size: int, keeper: FileKeeper) -> None:
        self.path = path
        self.record_size = record_size
        self.backlog = Backlog()
        self.file: AppendFile | None = None
        self.is_syncing = False
        self.written_at = 0.0
        self.retry_at = 0.0
        self.sync_error: OSError | None = None
        self._write_error: OSError | None = None
        self._keeper = keeper

    @property
    def error(self) -> OSError | None:
        return self._write_error or self.sync_error

    def is_settled(self, last_try: bool) -> bool:
        """Whether all is synced or, on the last try, has come as far as the disk lets it."""
        stuck_writing = self._write_error is not None or not self.backlog.has_unwritten
        stuck_syncing = self.sync_error is not None or not self.backlog.unsynced
        return not len(self.backlog) or (last_try and stuck_writing and stuck_syncing)

    def write(self, now: float) -> bool:
        """Hands the next part of the backlog to the kernel, if that is due. True if any of it went."""
        if self.file and (change := self.file.interference()):
            if self.is_syncing:
                return False
            log.warning("file_changed", file=str(self.path), change=change, action="beginning it again")
            self._sync_and_close(self.file, now)
            with suppress(OSError):  # At once, for readers' sake. The next open tries again.
                self._keeper.before_open(self.path)
        if now < self.retry_at or not self.backlog.has_unwritten:
            return False
        taken = self.backlog.taken
        try:
            self._append()
        except OSError as error:
            self._write_error, self.retry_at = error, now + RETRY_S
            if self.file and not self.file.size:
                self.close()
        else:
            self._write_error, self.written_at = None, now
        return self.backlog.taken > taken

    def finish_sync(self, count: int, error: OSError | None, now: float) -> None:
        """`count` is how many bytes were written and unsynced when the sync began."""
        self.is_syncing, self.sync_error = False, error
        if error is None:
            self.backlog.mark_synced(count)
            return
        # A failed fsync marks the pages clean, and a second one can succeed with the data gone: write again.
        if self.file:
            self.file.roll_back(self.file.size - self.backlog.unsynced)
        self.backlog.rewind()
        self.retry_at = now

    def cut_unsynced(self) -> None:
        """After a failed sync they may exist in the kernel's cache alone, and must not pass for stored."""
        if self.sync_error and self.file:
            self.file.roll_back(self.file.size - self.backlog.unsynced)

    def close(self) -> None:
        if self.file:
            self.file.close()
            self.file = None

    def _next_records(self) -> bytes:
        data, is_rewrite, may_be_stored = self.backlog.unwritten(_WRITE_BYTES - _WRITE_BYTES % self.record_size)
        kept = data if is_rewrite else self._keeper.without_stored(self.path, data, may_be_stored)
        if len(kept) < len(data):
            self.backlog.thin_out(len(data), kept)
        return kept

    def _append(self) -> None:
        if (data := self._next_records()) and self.file is None:
            self._keeper.before_open(self.path)
            self.file = AppendFile(self.path, self.record_size)
            if self.file.size:  # Only now that it is locked can nobody else add to it.
                data = self._next_records()
        if not data or self.file is None:
            return
        offset = self.file.size
        self._keeper.before_append(self.path, offset)
        try:
            self.file.append(data)
        finally:
            self.backlog.mark_written(self.file.size - offset)
            self._keeper.after_append(self.path, (self.file.size - offset) // self.record_size)

    def _sync_and_close(self, file: AppendFile, now: float) -> None:
        """What went into a file that was taken from us stays in it, wherever it is now."""
        error = try_sync(file)
        self.close()
        self.finish_sync(self.backlog.unsynced, error, now)


def try_sync(file: AppendFile) -> OSError | None:
    try:
        file.sync()
    except OSError as error:
        return error
    return None
