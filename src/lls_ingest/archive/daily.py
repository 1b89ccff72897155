"""The daemon's hold on the daily files: locked, repaired, and written through one writer."""

from collections.abc import Iterable
from pathlib import Path

import structlog

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.lane import FileKeeper
from lls_ingest.archive.locks import DirectoryLock
from lls_ingest.archive.recent import RecentFrames
from lls_ingest.archive.repair import repair_tail
from lls_ingest.archive.writer import MAX_OPEN_FILES, Writer
from lls_ingest.formats.layout import LAYOUTS, Rows
from lls_ingest.ingest.pipeline import Parcel
from lls_ingest.settings.model import MIB, Archive

log = structlog.get_logger()


class DailyFiles(FileKeeper):
    def __init__(self, directory: ArchiveDirectory, settings: Archive) -> None:
        self.directory = directory
        self._lock = DirectoryLock(directory.root)
        self._recent = RecentFrames(directory)
        self.writer = Writer(
            "archive",
            directory.root,
            self,
            sync_interval_s=settings.sync_interval_s,
            buffer_bytes=settings.buffer_mib * MIB,
        )

    def lock(self) -> None:
        self._lock.acquire()

    def unlock(self) -> None:
        self._lock.release()

    def repair(self) -> None:
        """Checks as many files as can have been open in a crash. Others are checked when next opened."""
        for file in self.directory.own_daily_files()[:MAX_OPEN_FILES]:
            try:
                repair_tail(file, self.directory)
            except OSError as error:
                log.error("repair_failed", file=str(file.path), error=str(error))

    def recent_frames(self) -> Iterable[Rows]:
        return self._recent.load(self.directory.own_daily_files())

    def continue_marks(self) -> None:
        """For a writer that needs no duplicate window, and must still leave the marks right for the next."""
        next(iter(self.recent_frames()), None)

    def append(self, parcel: Parcel) -> None:
        if parcel.data:
            path = self.directory.daily_path(parcel.kind, parcel.day)
            self.writer.submit(path, parcel.data, LAYOUTS[parcel.kind].size)

    def close(self, patience_s: float) -> list[Parcel]:
        """Writes and syncs, and returns what the disk would not take."""
        unwritten = ((DailyFile.at(path), data) for path, data in self.writer.close(patience_s).items())
        return [Parcel(file.layout.kind, file.day, data) for file, data in unwritten]

    def before_open(self, path: Path) -> None:
        self._lock.renew()
        repair_tail(DailyFile.at(path), self.directory)

    def before_append(self, path: Path, offset: int) -> None:
        self._recent.before_append(path, offset)

    def after_append(self, records: int) -> None:
        self._recent.count(records)
