"""A file that grows by whole records only, whatever the disk does."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path

from lls_ingest.storage.durable import give_to_directory_owner, sync_directory


class AppendFile:
    """`size` is how much of the file is good. Anything beyond it is cut off before the next append."""

    def __init__(self, path: Path, record_size: int) -> None:
        self.path = path
        self._name = os.fsencode(path)
        self._record_size = record_size
        # O_APPEND, so that a truncation by someone else can never leave us writing behind a hole of zeros.
        self._descriptor = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
        status = os.fstat(self._descriptor)
        self.size, self._identity = status.st_size, (status.st_dev, status.st_ino)
        self._has_overhang = False
        self._name_is_synced = False
        try:
            # `merge` replaces a file only under this lock, so it never takes one from under a writer.
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if change := self.interference():
                raise OSError(f"{change} while it was being opened")
        except OSError as error:
            os.close(self._descriptor)
            raise OSError("another program has locked it") if isinstance(error, BlockingIOError) else error from None
        if not self.size:
            give_to_directory_owner(path)

    def append(self, data: bytes) -> None:
        """If it raises, `size` has still grown by the whole records that went in."""
        self._cut_overhang()
        done = 0
        try:
            while done < len(data):
                done += os.write(self._descriptor, memoryview(data)[done:])
        except OSError:
            self.roll_back(self.size + done - done % self._record_size)
            raise
        self.size += done

    def roll_back(self, size: int) -> None:
        self.size, self._has_overhang = size, True
        with suppress(OSError):  # Tried again before the next append.
            self._cut_overhang()

    def sync(self) -> None:
        """The one method that another thread may call."""
        os.fdatasync(self._descriptor)
        if not self._name_is_synced:
            with suppress(FileNotFoundError):
                sync_directory(self.path.parent)
            self._name_is_synced = True

    def interference(self) -> str | None:
        """What someone else has done to the file, if anything."""
        try:
            if not (named := self._at_our_name()):
                return "moved" if os.fstat(self._descriptor).st_nlink else "deleted"
        except OSError:
            return "unreachable"
        if named.st_size < self.size:
            return "truncated"
        return "extended" if named.st_size > self.size and not self._has_overhang else None

    def close(self) -> None:
        """The standard allows no empty file, so one that is ours and empty is removed."""
        with suppress(OSError):
            if not self.size and not self.interference():
                self.path.unlink()
        with suppress(OSError):  # The descriptor is gone even so, and sync has told all there is to know.
            os.close(self._descriptor)

    def _at_our_name(self) -> os.stat_result | None:
        """Our file, if the name is still its name. No other can have its inode while we hold it open."""
        try:
            named = os.stat(self._name)  # noqa: PTH116 - Asked at every write.
        except FileNotFoundError:
            return None
        return named if (named.st_dev, named.st_ino) == self._identity else None

    def _cut_overhang(self) -> None:
        if self._has_overhang:
            # Never beyond the real end, where ftruncate would add zeros.
            os.ftruncate(self._descriptor, min(self.size, os.fstat(self._descriptor).st_size))
            self._has_overhang = False
