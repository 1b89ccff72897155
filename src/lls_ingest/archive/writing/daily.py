"""The daemon's hold on the daily files: locked, repaired, and written through one writer."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import date
from functools import lru_cache
from pathlib import Path

import structlog

from lls_ingest.archive.closing.reopening import ClosedFiles
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile, compressed_files_of
from lls_ingest.archive.last_written import LastWritten
from lls_ingest.archive.recent import RecentFrames
from lls_ingest.archive.searching.index import ArchiveIndex
from lls_ingest.archive.writing.repair import repair_tail
from lls_ingest.formats.layout import LAYOUTS, Rows
from lls_ingest.ingest.days import Parcel
from lls_ingest.logs.throttle import Throttle
from lls_ingest.settings.model import MIB, Settings
from lls_ingest.storage.lane import FileKeeper
from lls_ingest.storage.locks import DirectoryLock
from lls_ingest.storage.name_log import rewritten_files
from lls_ingest.storage.writer import MAX_OPEN_FILES, Writer
from lls_ingest.totals import Totals

log = structlog.get_logger()

_FIRST_SEARCH_S = 2.0
_STALLED_S = 10.0


class DailyFiles(FileKeeper):
    def __init__(self, directory: ArchiveDirectory, settings: Settings) -> None:
        self.directory = directory
        self.index = ArchiveIndex(directory, _FIRST_SEARCH_S)
        self._drops_duplicates = settings.frames.drop_duplicates
        # A relay's frames must never go round in a loop, however old they are.
        self.searches_always = settings.frames.search_files or bool(settings.relay)
        self._late_days = settings.archive.late_days
        self._rewritten = rewritten_files(directory.root)
        self._merged_days: tuple[object, list[date]] = None, []
        self._history = ClosedFiles(directory)
        self._throttle = Throttle()
        self._daily_path = lru_cache(MAX_OPEN_FILES)(directory.daily_path)
        self._lock = DirectoryLock(directory.root)
        self._recent = RecentFrames(directory)
        self._last_written = LastWritten(directory)
        self.buffer_bytes = settings.archive.buffer_mib * MIB
        self.writer = Writer(
            "archive",
            directory.root,
            self,
            sync_interval_s=settings.archive.sync_interval_s,
            buffer_bytes=self.buffer_bytes,
        )

    @property
    def held_bytes(self) -> int:
        return self.writer.held_bytes

    @property
    def room_bytes(self) -> int:
        return self.writer.room_bytes

    @property
    def is_stalled(self) -> bool:
        """The writer hangs in a system call. One that fails and tries again is not stalled."""
        return time.monotonic() - self.writer.alive_at > _STALLED_S

    def problem(self) -> str | None:
        """Why frames are not reaching the disk, if they are not."""
        if error := self.writer.crash or self.writer.error:
            return f"cannot write: {error}"
        return "the disk does not answer" if self.is_stalled or self.writer.sync_running_s > _STALLED_S else None

    def barrier(self) -> Callable[[], bool]:
        return self.writer.barrier()

    def measure(self, totals: Totals) -> None:
        writer, progress = self.writer, self.writer.progress()
        totals.bytes_archived, totals.frames_archived = progress.bytes_written, progress.records_written
        totals.bytes_pending += progress.bytes_waiting
        totals.bytes_duplicate += progress.bytes_left_out
        totals.frames_duplicate += progress.records_left_out
        totals.search_runs_remade = self.index.runs_remade
        totals.buffer_bytes = writer.held_bytes
        totals.buffer_fill = round(totals.buffer_bytes / self.buffer_bytes, 4)
        totals.sync_s = round(max(writer.last_sync_s, writer.sync_running_s), 4)
        totals.disk_free_bytes, totals.disk_total_bytes = writer.disk or (None, None)

    def lock(self) -> None:
        self._lock.acquire()

    def unlock(self) -> None:
        self._lock.release()

    def repair(self) -> None:
        """Checks as many files as can have been open in a crash. Others are checked when next opened."""
        for file in self._last_written.files()[:MAX_OPEN_FILES]:
            try:
                repair_tail(file, self.directory)
                # What a crash left unsynced counts as stored from now on, when a copy of it arrives.
                with suppress(FileNotFoundError), file.path.open("rb") as left:
                    os.fdatasync(left.fileno())
            except OSError as error:
                log.error("repair_failed", file=str(file.path), error=str(error))

    def recent_frames(self) -> Iterable[Rows]:
        return self._recent.load(self._last_written.files())

    def continue_marks(self) -> None:
        """For a writer that needs no duplicate window, and must still leave the marks right for the next."""
        next(iter(self.recent_frames()), None)

    def append(self, parcel: Parcel) -> None:
        if parcel.data:
            path = self._daily_path(parcel.kind, parcel.day)
            self.writer.submit(path, parcel.data, LAYOUTS[parcel.kind].size, parcel.may_be_archived)

    def close(self, patience_s: float) -> list[Parcel]:
        """Writes and syncs, and returns what the disk would not take."""
        unwritten = {DailyFile.at(path): data for path, data in self.writer.close(patience_s).items()}
        if not (unwritten or self.writer.unsynced_bytes or self.problem()):
            self._last_written.leave_note(self._recent.marked())
        return [Parcel(file.layout.kind, file.day, data) for file, data in unwritten.items()]

    def before_open(self, path: Path) -> None:
        self._lock.renew()
        repair_tail(DailyFile.at(path), self.directory)

    def without_stored(self, path: Path, data: bytes, may_be_stored: bool) -> bytes:
        try:
            if may_be_stored or (self._drops_duplicates and self._needs_search(path)):
                daily = DailyFile.at(path)
                if self._drops_duplicates:  # A frame and its copy may both be waiting, where no search finds either.
                    data = _without_repeats(data, daily.layout.size)
                return self.index.without_known(Parcel(daily.layout.kind, daily.day, data)).data
        except OSError as error:  # A duplicate is better than a loss.
            self._throttle.warning("chore_failed", chore="searching the files", error=str(error))
        return data

    def before_append(self, path: Path, offset: int) -> None:
        if not offset and self._history.had_earlier_file(path):
            advice = "this file holds only late frames: keep the earlier one too, or merge it in from another directory"
            self._throttle.warning("day_begun_again", path.name, file=str(path), advice=advice)
            with suppress(OSError):
                self._history.begin_again(path)
        self._recent.before_append(path, offset)

    def after_append(self, path: Path, records: int) -> None:
        self._recent.count(records)
        self.index.note_append(path)

    def _needs_search(self, path: Path) -> bool:
        return self.searches_always or self._is_near_a_merge(path) or self._may_be_compressed(path)

    def _may_be_compressed(self, path: Path) -> bool:
        """A restart does not refill the duplicate window from a compressed day."""
        exists = os.access(path, os.F_OK)
        return path.name in self._history.begun_again.counts() if exists else bool(compressed_files_of(path))

    def _is_near_a_merge(self, path: Path) -> bool:
        """The duplicate window knows nothing of the frames that a merge has brought."""
        if not (merged := self._rewritten.counts()):
            return False
        if merged is not self._merged_days[0]:
            self._merged_days = merged, list(_days_in(merged))
        day = DailyFile.at(path).day
        return any(abs((day - each).days) <= self._late_days for each in self._merged_days[1])


def _without_repeats(data: bytes, size: int) -> bytes:
    return b"".join(dict.fromkeys(data[at : at + size] for at in range(0, len(data), size)))


def _days_in(names: Iterable[str]) -> Iterator[date]:
    for name in names:
        with suppress(ValueError):
            yield DailyFile.at(Path(name)).day
