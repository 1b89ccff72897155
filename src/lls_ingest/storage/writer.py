"""Appends to files from a thread of its own, and syncs them from a second one.

- `submit` never waits for the disk, and a slow sync does not hold up the next write.
- Bytes stay in memory until they are synced. A write or sync that fails is tried again until it works.
- The caller keeps within `room_bytes`, so memory is bounded.
"""

import math
import operator
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

import structlog

from lls_ingest.background.threads import start_thread
from lls_ingest.storage.lane import RETRY_S, FileKeeper, Lane, try_sync

log = structlog.get_logger()

MAX_OPEN_FILES = 32
_LOOK_S = 1.0
"""How often an idle writer looks for changed files and free space."""
_MOST_UNSYNCED = 6 * 2**20
"""Unsynced bytes are also in memory, so at high rates a sync comes early."""
_LITTLE_BYTES = 2**12
_CLOSE_IDLE_S = 120.0
_LAST_TRIES_S = 1.0


class Progress(NamedTuple):
    bytes_written: int
    records_written: int
    bytes_waiting: int
    bytes_left_out: int
    """The keeper found them stored already."""
    records_left_out: int


class Disk(NamedTuple):
    free_bytes: int
    total_bytes: int


@dataclass(frozen=True)
class _Sync:
    counts: dict[Lane, int]
    errors: Future[list[OSError | None]]
    began_at: float


class Writer:
    def __init__(self, name: str, root: Path, keeper: FileKeeper, *, sync_interval_s: float, buffer_bytes: int) -> None:
        self.buffer_bytes = buffer_bytes
        self.disk: Disk | None = None
        self.error: OSError | None = None
        """Why bytes are not reaching the disk just now."""
        self.alive_at = time.monotonic()
        self.last_sync_s = 0.0
        self._name = name
        self._root = root
        self._keeper = keeper
        self._sync_interval_s = sync_interval_s
        self._lanes: dict[Path, Lane] = {}
        """Replaced under the lock and never changed, so it can be read without."""
        self._lanes_lock = threading.Lock()
        self._retired = Progress(0, 0, 0, 0, 0)
        self._sync: _Sync | None = None
        self._sync_at = math.inf
        self._give_up_at = math.inf
        self._gives_up_unsynced = False
        self._wake: SimpleQueue[None] = SimpleQueue()
        """As an event, which costs several times as much to wait for."""
        self._measure_at = 0.0
        self._thread: Future[None] = Future()

    def start(self) -> None:
        self._measure_disk()
        self._thread = start_thread(f"{self._name} writer", self._run)

    @property
    def crash(self) -> BaseException | None:
        """Why the thread has died."""
        return self._thread.exception() if self._thread.done() else None

    @property
    def held_bytes(self) -> int:
        return sum([len(lane.backlog) for lane in self._lanes.values()])

    @property
    def room_bytes(self) -> int:
        return self.buffer_bytes - self.held_bytes

    @property
    def unsynced_bytes(self) -> int:
        return sum([lane.backlog.unsynced for lane in self._lanes.values()])

    @property
    def sync_running_s(self) -> float:
        sync = self._sync
        return time.monotonic() - sync.began_at if sync else 0.0

    def progress(self) -> Progress:
        with self._lanes_lock:
            return _add_up(self._retired, list(self._lanes.values()))

    def barrier(self) -> Callable[[], bool]:
        """A test of whether all that has been submitted so far is synced."""
        tests = [lane.backlog.barrier() for lane in self._all_lanes()]
        return lambda: all(test() for test in tests)

    def submit(self, path: Path, data: bytes, record_size: int = 1, may_be_stored: bool = False) -> None:
        with self._lanes_lock:
            if not (lane := self._lanes.get(path)):
                lane = Lane(path, record_size, self._keeper)
                self._lanes = self._lanes | {path: lane}
            lane.backlog.add(data, may_be_stored)
        self._rouse()

    def begin_closing(self, gives_up_unsynced: bool = False) -> None:
        """The thread ends once everything is synced, or has failed for another second.

        A caller who can have them written again may also ask `close` for the bytes that could not be synced.
        """
        self._gives_up_unsynced |= gives_up_unsynced
        self._give_up_at = min(self._give_up_at, time.monotonic() + _LAST_TRIES_S)
        self._sync_at = 0.0
        self._rouse()

    def close(self, patience_s: float) -> dict[Path, bytes]:
        """Waits that long at most for a slow disk, and returns the bytes that could not be written."""
        self.begin_closing()
        if self.crash:  # Whatever killed the thread may not happen twice.
            self.start()
        wait([self._thread], patience_s)
        for lane in self._all_lanes() if self._gives_up_unsynced else ():
            lane.backlog.rewind()
        return {lane.path: data for lane in self._all_lanes() if (data := lane.backlog.abandon())}

    def _rouse(self) -> None:
        if self._wake.empty():
            self._wake.put(None)

    def _all_lanes(self) -> list[Lane]:
        return list(self._lanes.values())

    def _run(self) -> None:
        while self._turn():
            until_sync_s = math.inf if self._sync else self._sync_at - time.monotonic()
            with suppress(Empty):
                self._wake.get(timeout=max(0, min(RETRY_S if self.error else _LOOK_S, until_sync_s)))
        for lane in self._all_lanes():
            if self._gives_up_unsynced:
                lane.cut_unsynced()
            lane.close()

    def _turn(self) -> bool:
        """One round of work. False when there will be no more."""
        now = self.alive_at = time.monotonic()
        closing = self._give_up_at < math.inf
        lanes = self._all_lanes()
        self._finish_sync(now)
        crowded = self._write(lanes, now)
        self._report(lanes)
        unsynced_bytes = self.unsynced_bytes
        if now >= self._measure_at or unsynced_bytes > _LITTLE_BYTES:
            self._measure_disk()
            self._measure_at = now + _LOOK_S
        if self._sync:
            return True
        self._retire(lanes, idle_since=math.inf if crowded else now - _CLOSE_IDLE_S)
        if closing and all(lane.is_settled(last_try=now > self._give_up_at) for lane in lanes):
            return False
        hurry = closing or crowded or unsynced_bytes > min(self.buffer_bytes // 8, _MOST_UNSYNCED)
        if now >= self._sync_at or (hurry and not any(lane.sync_error for lane in lanes)):
            self._begin_sync(lanes, now)
        return True

    def _write(self, lanes: list[Lane], now: float) -> bool:
        """True if a file has to wait for another one to be closed."""
        crowded = False
        for lane in lanes:
            if not lane.file and sum(bool(other.file) for other in lanes) >= MAX_OPEN_FILES:
                crowded = True
            elif lane.write(now):
                # Half the interval is for waiting, so that the other half is left for the sync itself.
                wait_s = RETRY_S if lane.sync_error else self._sync_interval_s / 2
                self._sync_at = min(self._sync_at, now + wait_s)
                if lane.backlog.has_unwritten:
                    self._rouse()
        return crowded

    def _begin_sync(self, lanes: list[Lane], now: float) -> None:
        self._sync_at = math.inf
        files = {lane: lane.file for lane in lanes if lane.file and lane.backlog.unsynced}
        if not files:
            return
        counts = {lane: lane.backlog.unsynced for lane in files}
        for lane in files:
            lane.is_syncing = True
        errors = start_thread(f"{self._name} sync", lambda: [try_sync(file) for file in files.values()])
        self._sync = _Sync(counts, errors, now)
        errors.add_done_callback(lambda _: self._rouse())

    def _finish_sync(self, now: float) -> None:
        if self._sync and self._sync.errors.done():
            for (lane, count), error in zip(self._sync.counts.items(), self._sync.errors.result(), strict=True):
                lane.finish_sync(count, error, now)
            self.last_sync_s, self._sync = now - self._sync.began_at, None

    def _retire(self, lanes: list[Lane], idle_since: float) -> None:
        for lane in lanes:
            if lane.written_at > idle_since:
                continue
            with self._lanes_lock:
                if len(lane.backlog):
                    continue
                self._retired = _add_up(self._retired, [lane])
                self._lanes = {path: other for path, other in self._lanes.items() if other is not lane}
            lane.close()
            self._rouse()

    def _report(self, lanes: list[Lane]) -> None:
        failing = next((lane for lane in lanes if lane.error), None)
        if failing and not self.error:
            log.error("write_failed", writer=self._name, file=str(failing.path), error=str(failing.error))
        elif self.error and not failing:
            log.info("write_resumed", writer=self._name)
        self.error = failing.error if failing else None

    def _measure_disk(self) -> None:
        with suppress(OSError):
            volume = os.statvfs(self._root)
            self.disk = Disk(volume.f_bavail * volume.f_frsize, volume.f_blocks * volume.f_frsize)


def _add_up(progress: Progress, lanes: list[Lane]) -> Progress:
    for lane in lanes:
        written, waiting, left_out = lane.backlog.progress()
        more = (written, written // lane.record_size, waiting, left_out, left_out // lane.record_size)
        progress = Progress(*map(operator.add, progress, more))
    return progress
