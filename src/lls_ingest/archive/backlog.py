"""The bytes for one file that are not yet safe on disk."""

import threading
from collections.abc import Callable


class Backlog:
    """Bytes stay here from `add` until a sync has covered them. Safe to share between threads.

    |<---- written, not synced ---->|<---- unwritten ---->|
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._data = bytearray()
        self._synced = 0
        self._written = 0
        self._ever_written = 0

    def __len__(self) -> int:
        return len(self._data)

    @property
    def unsynced(self) -> int:
        return self._written

    @property
    def has_unwritten(self) -> bool:
        with self._lock:
            return len(self._data) > self._written

    def progress(self) -> tuple[int, int]:
        """Bytes that have reached the file, and bytes that have yet to. A rewrite counts nothing twice."""
        with self._lock:
            return self._synced + self._ever_written, len(self._data) - self._ever_written

    def barrier(self) -> Callable[[], bool]:
        """A test of whether all that has been added so far is synced."""
        with self._lock:
            total = self._synced + len(self._data)
        return lambda: self._synced >= total

    def add(self, data: bytes) -> None:
        with self._lock:
            self._data += data

    def unwritten(self, limit: int) -> bytes:
        with self._lock:
            return bytes(memoryview(self._data)[self._written : self._written + limit])

    def mark_written(self, count: int) -> None:
        with self._lock:
            self._written += count
            self._ever_written = max(self._ever_written, self._written)

    def mark_synced(self, count: int) -> None:
        with self._lock:
            del self._data[:count]
            self._synced += count
            self._written -= count
            self._ever_written -= count

    def rewind(self) -> None:
        """What was written since the last good sync must be written again."""
        with self._lock:
            self._written = 0

    def abandon(self) -> bytes:
        """Gives away what is unwritten, which then counts as never having reached the file."""
        with self._lock:
            data = bytes(self._data[self._written :])
            del self._data[self._written :]
            self._ever_written = self._written
            return data
