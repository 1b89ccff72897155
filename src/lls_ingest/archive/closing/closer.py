"""Closes finished days with manifests, and removes old ones if the settings say so."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date, timedelta
from functools import lru_cache
from itertools import chain, groupby
from pathlib import Path

import structlog

from lls_ingest.archive.closing.manifests import Manifest, manifest_path, read_manifest, vouches_for, write_manifest
from lls_ingest.archive.closing.reopening import ClosedFiles, set_manifest_aside
from lls_ingest.archive.closing.retention import Retention
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile, day_digits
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
_DAYS_PER_TURN = 64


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
        self._retention = Retention(directory, settings.keep_days, readers, steady) if settings.keep_days else None
        self._history = ClosedFiles(directory)
        self._steady = steady
        self._survey: tuple[date, float] = date.min, 0.0
        self._unsurveyed: list[list[str]] = []
        """The names that the survey under way has still to look at, a list for each day."""
        self._settled: dict[DailyFile, int] = {}
        """Sizes at which a file needs nothing done."""
        self._growing: dict[DailyFile, tuple[int, float]] = {}
        self._throttle = Throttle()
        self._files_before = lru_cache(1)(self._name_files_before)

    def tend(self, now_s: float, registered: list[Station]) -> None:
        """The latest days every time. A survey of all days goes on for as many calls as it needs, backwards."""
        first_open = date_of(day_number(now_s - GRACE_S))
        is_due = self._survey[0] != first_open or self._steady() - self._survey[1] > _SURVEY_S
        if is_due and not self._unsurveyed:
            self._survey = first_open, self._steady()
            self._unsurveyed = [list(of_day) for _, of_day in groupby(self._own_names(), day_digits)]
        self._unsurveyed, turn = self._unsurveyed[:-_DAYS_PER_TURN], self._unsurveyed[-_DAYS_PER_TURN:]
        files = [file for file in self._directory.files_named(chain(*turn)) if file.path.is_file()]
        by_day = _by_day([*files, *self._recent(first_open), *self._growing])
        for day in sorted((day for day in by_day if day < first_open), reverse=True):
            try:
                self._close(day, by_day[day], registered)
            except OSError as error:
                self._throttle.warning("chore_failed", chore="closing days", error=str(error))
        if (is_due or turn) and not self._unsurveyed:
            self._end_survey(date_of(day_number(now_s)))

    def _own_names(self) -> list[str]:
        return sorted((name for kind in LAYOUTS for name in self._directory.own_names(kind)), key=day_digits)

    def _end_survey(self, today: date) -> None:
        files = self._directory.files_named(self._own_names())
        self._settled = {file: self._settled[file] for file in files if file in self._settled}
        self._history.note_closed(file.path.name for file in self._settled)  # Also those closed by others.
        self._directory.clear_drafts()
        if self._retention:
            self._retention.remove_old(_by_day(files), today)

    def _recent(self, first_open: date) -> list[DailyFile]:
        return [file for file in self._files_before(first_open) if file.path.is_file()]

    def _name_files_before(self, first_open: date) -> list[DailyFile]:
        days = [first_open - timedelta(days=ago) for ago in range(1, _RECENT_DAYS + 1)]
        return [DailyFile.at(self._directory.daily_path(kind, day)) for day in days for kind in LAYOUTS]

    def _close(self, day: date, files: list[DailyFile], registered: list[Station]) -> None:
        begun_again = self._history.begun_again.counts()
        is_renewal = any(manifest_path(file.path).exists() or file.path.name in begun_again for file in files)
        facts = [
            manifest.model_dump(include={"file", "bytes", "frames", "sha256"})
            | {"begun_again": manifest.file in begun_again}
            for file in files
            if (manifest := self._new_manifest(file, registered))
        ]
        if facts:
            log.info("day_closed", day=day.isoformat(), files=facts, renewed=is_renewal)

    def _new_manifest(self, file: DailyFile, registered: list[Station]) -> Manifest | None:
        """`None` if there is nothing to announce."""
        growth, size = self._growing.pop(file, None), file.path.stat().st_size
        if (settled := self._settled.get(file)) == size or not size:
            return None
        manifest = _usable_manifest(file)
        if manifest and manifest.bytes == size:
            self._settled[file] = size
            return None if settled is None else manifest  # A merge has renewed it.
        if manifest and self._is_still_growing(file, size, growth):
            return None
        if manifest and not vouches_for(manifest, file.path):  # A new one must never cover that up.
            log.error("manifest_mismatch", file=str(file.path), advice="run lls-ingest verify on it")
            self._settled[file] = size
            return None
        manifest = write_manifest(file, registered)
        self._settled[file] = manifest.bytes
        if damaged := manifest.bytes - manifest.frames * file.layout.size:
            log.error("file_damaged", file=str(file.path), bytes=damaged, advice="run lls-ingest verify on it")
        self._history.note_closed([manifest.file])
        return manifest

    def _is_still_growing(self, file: DailyFile, size: int, before: tuple[int, float] | None) -> bool:
        """A backlog that is still arriving gets one new manifest a minute, not one a frame."""
        size_before, since = before or (None, self._steady())
        if size == size_before or self._steady() - since > _RENEWAL_PATIENCE_S:
            return False
        self._growing[file] = size, since
        return True


def _by_day(files: Iterable[DailyFile]) -> dict[date, list[DailyFile]]:
    by_day = defaultdict(list)
    for file in dict.fromkeys(files):
        by_day[file.day].append(file)
    return by_day


def _usable_manifest(file: DailyFile) -> Manifest | None:
    try:
        return read_manifest(file.path)
    except ValueError as error:
        kept_as = str(set_manifest_aside(file.path))
        log.error("manifest_unusable", file=str(file.path), error=str(error), kept_as=kept_as)
        return None
