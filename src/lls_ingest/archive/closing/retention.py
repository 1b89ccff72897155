"""Removes old days. A file's date says nothing of how long we have had it, so that is measured here.

The measure is the daemon's running time, which no step of the host's clock touches. It is kept in `state/held.json`.
Time while the daemon is down does not count, so an error can only keep a file longer.
A compressed file is the operator's and is never removed. Its manifest and its day's late frames stay with it.
"""

import fcntl
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from datetime import date
from pathlib import Path
from typing import Annotated, Literal

import structlog
from pydantic import BaseModel, Field

from lls_ingest.archive.closing.manifests import manifest_path, read_manifest
from lls_ingest.archive.closing.reopening import ClosedFiles
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile, compressed_files_of
from lls_ingest.archive.reading.place import Place
from lls_ingest.archive.reading.position import Position, read_position
from lls_ingest.archive.recent import recently_written
from lls_ingest.formats.beijing import DAY_S
from lls_ingest.storage.durable import sync_directory
from lls_ingest.storage.name_log import rewritten_files
from lls_ingest.storage.state import load_state, save_state

log = structlog.get_logger()

FilesByDay = Mapping[date, list[DailyFile]]


class _File(BaseModel):
    bytes: int
    held_s: Annotated[float, Field(ge=0, le=100 * 366 * DAY_S)] = 0
    """For how long it has had that size."""


class _Held(BaseModel):
    version: Literal[1] = 1
    files: dict[str, _File] = {}


class Retention:
    def __init__(
        self, directory: ArchiveDirectory, keep_days: int, readers: Sequence[Path], steady: Callable[[], float]
    ) -> None:
        """`readers` are the position files of those who must have had a day before it is removed."""
        self._directory = directory
        self._keep_days = keep_days
        self._readers = readers
        self._steady = steady
        self._path = directory.state / "held.json"
        self._rewritten = rewritten_files(directory.root)
        self._begun_again = ClosedFiles(directory).begun_again
        self._held: dict[str, _File] | None = None
        self._measured_at = steady()

    def remove_old(self, by_day: FilesByDay, today: date) -> None:
        finished = sorted(day for day in by_day if day < today)
        if self._held is None:
            is_first_time = not self._path.exists()
            self._held = self._estimate(by_day, finished) if is_first_time else load_state(self._path, _Held).files
        held = self._held = self._measure(by_day, self._held)
        try:
            save_state(self._path, _Held(files=held))
        finally:  # On a full disk all the more.
            positions = self._positions()
            for day in finished[: -self._keep_days] if positions is not None else ():
                self._remove(day, by_day[day], held, positions or [])

    def _paths(self, day: date, files: list[DailyFile]) -> list[Path]:
        quarantine = self._directory.quarantine_path(day)
        return [file.path for file in files] + [quarantine] * quarantine.exists()

    def _measure(self, by_day: FilesByDay, before: dict[str, _File]) -> dict[str, _File]:
        elapsed_s, self._measured_at = self._steady() - self._measured_at, self._steady()
        held = {}
        for path in (path for day, files in by_day.items() for path in self._paths(day, files)):
            with suppress(FileNotFoundError):
                size, known = path.stat().st_size, before.get(path.name)
                held_s = known.held_s + elapsed_s if known and known.bytes == size else 0
                held[path.name] = _File.model_construct(bytes=size, held_s=held_s)
        return held

    def _estimate(self, by_day: FilesByDay, finished: list[date]) -> dict[str, _File]:
        """For an archive from before the measuring: a day for each finished day after a file's date and frames."""
        held, lately = {}, {*recently_written(self._directory.root), *self._rewritten.counts()}
        for day in (day for day in finished if not any(file.path.name in lately for file in by_day[day])):
            with suppress(OSError, ValueError):
                manifests = [read_manifest(file.path) for file in by_day[day]]
                latest = [date.fromisoformat(each.last_time[:10]) for each in manifests if each and each.last_time]
                if len(latest) == len(manifests):
                    days = len(finished) - bisect_right(finished, max([day, *latest]))
                    for path in self._paths(day, by_day[day]):
                        held[path.name] = _File(bytes=path.stat().st_size, held_s=days * DAY_S)
        return held

    def _positions(self) -> list[Position] | None:
        """`None` unless every reader's is known."""
        with suppress(ValueError, OSError):
            positions = [position for path in self._readers if (position := read_position(path))]
            return positions if len(positions) == len(self._readers) else None
        return None

    def _remove(self, day: date, files: list[DailyFile], held: dict[str, _File], positions: list[Position]) -> None:
        paths = self._paths(day, files)
        if any(path.name not in held or held[path.name].held_s < self._keep_days * DAY_S for path in paths):
            return
        if any(file.path.name in self._begun_again.counts() and compressed_files_of(file.path) for file in files):
            return
        with ExitStack() as locks:
            try:
                for file in files:
                    descriptor = locks.enter_context(file.path.open("rb")).fileno()
                    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)  # Late frames, or a merge, come first.
                    if not self._is_done_with(file, descriptor, held[file.path.name].bytes, positions):
                        return
            except (OSError, ValueError):
                return
            for path in paths:
                if not compressed_files_of(path):
                    manifest_path(path).unlink(missing_ok=True)  # First: a file without one is simply closed again.
                path.unlink()
                self._directory.remove_keys(path.name)
        sync_directory(self._directory.root)
        log.info("day_removed", day=day.isoformat(), files=[file.path.name for file in files])

    def _is_done_with(self, file: DailyFile, descriptor: int, held_bytes: int, positions: list[Position]) -> bool:
        manifest, name = read_manifest(file.path), file.path.name
        if not manifest or not manifest.bytes == held_bytes == file.path.stat().st_size:
            return False
        places = (
            each.places.get(name, Place()).checked(descriptor, self._rewritten.counts()[name]) for each in positions
        )
        return all(held_bytes - place.offset < file.layout.size for place in places)
