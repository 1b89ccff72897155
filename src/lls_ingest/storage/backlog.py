"""The bytes for one file that are not yet safe on disk."""

import threading
from collections import deque
from collections.abc import Callable
from typing import NamedTuple


class Unwritten(NamedTuple):
    data: bytes
    is_rewrite: bool
    """These bytes have been in the file before, so finding them there proves nothing."""
    may_be_stored: bool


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
        self._may_be_stored = False
        self._left_out = 0
        self._unsettled: deque[tuple[int, int]] = deque()
        """Bytes that were left out, each count behind the value of `_synced` at which those before them are safe."""

    def __len__(self) -> int:
        return len(self._data)

    @property
    def unsynced(self) -> int:
        return self._written

    @property
    def taken(self) -> int:
        """Grows whenever bytes are written or left out. For the thread that does both."""
        return self._synced + self._written + self._left_out

    @property
    def has_unwritten(self) -> bool:
        with self._lock:
            return len(self._data) > self._written

    def progress(self) -> tuple[int, int, int]:
        """Bytes that have reached the file, have yet to, and were left out. A rewrite counts nothing twice."""
        with self._lock:
            return self._synced + self._ever_written, len(self._data) - self._ever_written, self._left_out

    def barrier(self) -> Callable[[], bool]:
        """A test of whether all that has been added so far is synced, or was left out."""
        with self._lock:
            total = self._synced + len(self._data) + self._left_out
        return lambda: self._settled() >= total

    def add(self, data: bytes, may_be_stored: bool = False) -> None:
        with self._lock:
            self._may_be_stored = may_be_stored or (self._may_be_stored and len(self._data) > self._ever_written)
            self._data += data

    def unwritten(self, limit: int) -> Unwritten:
        with self._lock:
            is_rewrite = self._written < self._ever_written
            stop = min(self._written + limit, self._ever_written if is_rewrite else len(self._data))
            return Unwritten(bytes(memoryview(self._data)[self._written : stop]), is_rewrite, self._may_be_stored)

    def thin_out(self, count: int, kept: bytes) -> None:
        """Puts `kept` in the place of the first `count` unwritten bytes."""
        with self._lock:
            self._data[self._written : self._written + count] = kept
            self._left_out += count - len(kept)
            stop, earlier = self._synced + self._written + len(kept), 0
            while self._unsettled and self._unsettled[-1][0] >= stop:
                earlier += self._unsettled.pop()[1]
            self._unsettled.append((stop, earlier + count - len(kept)))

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
            while self._unsettled and self._unsettled[0][0] <= self._synced:
                self._unsettled.popleft()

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

    def _settled(self) -> int:
        with self._lock:
            return self._synced + self._left_out - sum(count for stop, count in self._unsettled if stop > self._synced)
