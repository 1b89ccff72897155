"""Closes finished days with manifests, and removes old ones if the settings say so."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

import structlog

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.durable import sync_directory
from lls_ingest.archive.manifests import Manifest, manifest_path, read_manifest, sha256_of_start, write_manifest
from lls_ingest.archive.position import has_passed
from lls_ingest.formats.beijing import date_of, day_number
from lls_ingest.formats.layout import LAYOUTS
from lls_ingest.logs.throttle import Throttle
from lls_ingest.settings.model import Archive
from lls_ingest.stations.locator import Station

log = structlog.get_logger()

GRACE_S = 600
"""From midnight until the day before is closed."""
_SURVEY_S = 600.0
_RENEWAL_PATIENCE_S = 60.0
_RECENT_DAYS = 8


class DayCloser:
    """Waits for the disk, so it belongs on a thread."""

    def __init__(
        self,
        directory: ArchiveDirectory,
        settings: Archive,
        readers: Sequence[Path] = (),
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        """`readers` are the position files of those who must have had a day before it is removed."""
        self._directory = directory
        self._keep_days = settings.keep_days
        self._readers = readers
        self._steady = steady
        self._survey: tuple[date, float] = date.min, 0.0
        self._settled: dict[DailyFile, int] = {}
        """Sizes at which a file needs nothing done."""
        self._growing: dict[DailyFile, tuple[int, float]] = {}
        self._throttle = Throttle()

    def tend(self, now_s: float, registered: list[Station]) -> None:
        first_open = date_of(day_number(now_s - GRACE_S))
        is_survey = self._survey[0] != first_open or self._steady() - self._survey[1] > _SURVEY_S
        files = self._directory.own_daily_files() if is_survey else [*self._recent(first_open), *self._growing]
        by_day = defaultdict(list)
        for file in dict.fromkeys(files):
            by_day[file.day].append(file)
        for day in sorted((day for day in by_day if day < first_open), reverse=True):
            try:
                self._close(day, by_day[day], registered)
            except OSError as error:
                self._throttle.warning("chore_failed", chore="closing days", error=str(error))
        if is_survey:
            self._survey = first_open, self._steady()
            self._remove_old(by_day, date_of(day_number(now_s)))

    def _recent(self, first_open: date) -> list[DailyFile]:
        days = [first_open - timedelta(days=ago) for ago in range(1, _RECENT_DAYS + 1)]
        files = (DailyFile.at(self._directory.daily_path(kind, day)) for day in days for kind in LAYOUTS)
        return [file for file in files if file.path.is_file()]

    def _close(self, day: date, files: list[DailyFile], registered: list[Station]) -> None:
        written, is_renewal = [], any(manifest_path(file.path).exists() for file in files)
        for file in files:
            growth = self._growing.pop(file, None)
            size = file.path.stat().st_size
            if self._settled.get(file) == size or not size:
                continue
            manifest = None
            with suppress(ValueError):  # An unreadable one tells nothing, so a new one loses nothing.
                manifest = read_manifest(file.path)
            if manifest and manifest.bytes != size:
                if self._is_still_growing(file, size, growth):
                    continue
                if not _has_only_grown(file, manifest):
                    log.error("manifest_mismatch", file=str(file.path), advice="run lls-ingest verify on it")
                    self._settled[file] = size
                    continue
            if not manifest or manifest.bytes != size:
                written.append(manifest := write_manifest(file, registered))
            self._settled[file] = manifest.bytes
        if written:
            facts = [each.model_dump(include={"file", "bytes", "frames", "sha256"}) for each in written]
            log.info("day_closed", day=day.isoformat(), files=facts, renewed=is_renewal)

    def _is_still_growing(self, file: DailyFile, size: int, before: tuple[int, float] | None) -> bool:
        """A backlog that is still arriving gets one new manifest a minute, not one a frame."""
        size_before, since = before or (None, self._steady())
        if size == size_before or self._steady() - since > _RENEWAL_PATIENCE_S:
            return False
        self._growing[file] = size, since
        return True

    def _remove_old(self, by_day: dict[date, list[DailyFile]], today: date) -> None:
        """Days are counted by their files, not by the calendar, so a jump of the clock removes nothing."""
        if not self._keep_days:
            return
        for day in sorted(day for day in by_day if day < today)[: -self._keep_days]:
            if not all(map(self._may_remove, by_day[day])):
                continue
            for file in by_day[day]:
                manifest_path(file.path).unlink()  # First: a file without one is simply closed again.
                file.path.unlink()
                self._settled.pop(file, None)
            self._directory.quarantine_path(day).unlink(missing_ok=True)
            sync_directory(self._directory.root)
            log.info("day_removed", day=day.isoformat(), files=[file.path.name for file in by_day[day]])

    def _may_remove(self, file: DailyFile) -> bool:
        with suppress(ValueError, OSError):
            manifest = read_manifest(file.path)
            is_closed = manifest is not None and manifest.bytes == file.path.stat().st_size
            return is_closed and all(has_passed(reader, file) for reader in self._readers)
        return False


def _has_only_grown(daily: DailyFile, manifest: Manifest) -> bool:
    """A new manifest must never cover up damage to what the old one vouched for."""
    with daily.path.open("rb") as file:
        return sha256_of_start(file, manifest.bytes) == manifest.sha256
