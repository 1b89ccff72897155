"""The one test of whether frames are in the daily files already, however long ago they came and wherever they lie.

A frame is either in the file of its own date, which is indexed when it is asked about, or among another file's strays.
A frame whose time reads several ways is looked for under each of its dates.
"""

import math
import threading
import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile, is_compressed
from lls_ingest.archive.reading.days import Warn
from lls_ingest.archive.reading.watch import ArchiveWatch
from lls_ingest.archive.searching.compressed import CompressedDays
from lls_ingest.archive.searching.frame_keys import MOST_HELD_KEYS, FrameKeys, KeyMemory
from lls_ingest.archive.searching.run_file import remove_all_but_latest
from lls_ingest.archive.searching.strays import Strays
from lls_ingest.archive.searching.without_strays import FilesWithoutStrays
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, date_of
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, Layout, Mask, Rows
from lls_ingest.formats.times import STANDARD
from lls_ingest.ingest.days import Parcel
from lls_ingest.logs.throttle import Throttle

_INDEXES_KEPT = 8
_WATCHED_DAYS = 8


def _by_day(frames: Frames) -> Iterator[tuple[int, Mask]]:
    """Each day that some of the frames may be of, and which they are."""
    days = frames.day[:, None]
    if frames.dialects is not None:
        readings = frames.time_readings()
        is_possible = readings.fits & (frames.dialects[:, None] != STANDARD)
        days = np.where(is_possible, (readings.unix_s + UTC_OFFSET_S) // DAY_S, days)
    return ((day, np.asarray((days == day).any(axis=1))) for day in np.unique(days).tolist())


class ArchiveIndex:
    """Safe to share between threads."""

    def __init__(
        self,
        directory: ArchiveDirectory,
        patience_s: float = math.inf,
        may_save: bool = True,
        warn: Warn | None = None,
        most_held_keys: int = MOST_HELD_KEYS,
    ) -> None:
        """Searches wait for `patience_s` in all for a first reading of the archive. `read_on` does the rest.

        A compressed day that is not searched to its end is told to `warn`, or else logged.
        """
        self._directory = directory
        self._patience_s = patience_s
        self._may_save = may_save
        self._memory = KeyMemory(may_save, most_held_keys)
        self._watch = ArchiveWatch(directory.root, directory.centre, _WATCHED_DAYS)
        self._indexes: OrderedDict[Path, FrameKeys] = OrderedDict()
        self._strays: dict[str, Strays] = {}
        self._without_strays = FilesWithoutStrays(directory, self._watch)
        self._holders: dict[tuple[Layout, int], set[str]] = {}
        """The files that hold strays of each kind and day."""
        self._unread: list[str] | None = None
        self._lock = threading.Lock()
        self._throttle = Throttle()
        self._compressed = CompressedDays(directory, warn or self._log_unsearched, patience_s)

    @property
    def runs_remade(self) -> int:
        return self._memory.runs_remade

    def without_known(self, parcel: Parcel) -> Parcel:
        layout = LAYOUTS[parcel.kind]
        rows = layout.rows(parcel.data)
        return parcel._replace(data=rows[~self.knows(layout, rows)].tobytes())

    def knows(self, layout: Layout, rows: Rows) -> Mask:
        by_day, known = _by_day(Frames.from_rows(layout, np.ascontiguousarray(rows))), np.zeros(len(rows), bool)
        with self._lock:
            self._take_in_changes()
            began = time.monotonic()
            while self._unread and time.monotonic() - began < self._patience_s:
                self._read_next()
            self._patience_s -= time.monotonic() - began
            for day, chosen in by_day:
                own_file = DailyFile(self._directory.daily_path(layout.kind, date_of(day)), layout, date_of(day))
                known[chosen] |= self._find(own_file, rows[chosen])
                for strays in (self._strays[name] for name in self._holders.get((layout, day), ())):
                    with suppress(FileNotFoundError), strays.daily.path.open("rb") as file:
                        known[chosen] |= strays.keys.find(file.fileno(), rows[chosen])
                if (rest := chosen & ~known).any():
                    known[rest] = self._compressed.find(layout, day, rows[rest])
        return known

    def is_in(self, daily: DailyFile, rows: Rows) -> Mask:
        with self._lock:
            return self._find(daily, rows)

    def note_append(self, path: Path) -> None:
        """So that the next search has those frames for certain."""
        with self._lock:
            self._watch.hurry(path.name)

    def read_on(self) -> bool:
        """One short step of the first reading. False when that is done."""
        with self._lock:
            if self._unread is None:
                self._take_in_changes()
            if self._unread:
                self._read_next()
            return bool(self._unread)

    def _log_unsearched(self, problem: str) -> None:
        self._throttle.warning("chore_failed", chore="searching the files", error=problem)

    def _find(self, daily: DailyFile, rows: Rows) -> Mask:
        with suppress(FileNotFoundError, IsADirectoryError), daily.path.open("rb") as file:
            saved = self._directory.keys_path(daily.path.name)
            keys = self._indexes.setdefault(daily.path, FrameKeys(daily.layout, saved, self._memory))
            self._indexes.move_to_end(daily.path)
            if len(self._indexes) > _INDEXES_KEPT:
                self._indexes.popitem(last=False)
            keys.check(file.fileno(), self._watch.rewrites[daily.path.name])
            saved_offset = keys.saved_offset
            while keys.read_on(file.fileno()):
                pass
            if self._may_save and keys.saved_offset != saved_offset:
                remove_all_but_latest(saved.parent, _INDEXES_KEPT)
            return keys.find(file.fileno(), rows)
        return np.zeros(len(rows), bool)

    def _take_in_changes(self) -> None:
        changed = []
        for name in self._watch.changes():
            if not is_compressed(name) or not (daily := self._watch.files.get(name)):
                changed.append(name)
            elif self._directory.owns(daily):
                self._compressed.note_change(daily)
        if self._unread is None:
            lively = self._watch.lively()
            self._unread = sorted(
                self._without_strays.others_among(changed), key=lively.__contains__
            )  # Taken from the end.
            return
        for name in changed:
            while self._read_block(name, is_growing=True):
                pass

    def _read_next(self) -> None:
        if self._unread and not self._read_block(self._unread[-1], is_growing=False):
            self._unread.pop()
            if self._may_save and not self._unread:
                self._without_strays.save()

    def _read_block(self, name: str, is_growing: bool) -> bool:
        """False at the file's end. One that cannot be read holds nothing that we could count on."""
        daily = self._watch.files.get(name)
        if not daily or not self._directory.owns(daily):
            self._forget(name)
            return False
        if name not in self._strays:
            self._strays[name] = Strays(daily, self._directory.strays_path(name), self._memory)
        strays = self._strays[name]
        try:
            with daily.path.open("rb") as file:
                has_more = strays.read_on(file.fileno(), self._watch.rewrites[name])
        except OSError:
            return False
        for day in strays.days:
            self._holders.setdefault((daily.layout, day), set()).add(name)
        if not has_more and not strays.days:
            self._without_strays.add(name)
        if self._may_save and not has_more:
            strays.save(is_growing)
        return has_more

    def _forget(self, name: str) -> None:
        if strays := self._strays.pop(name, None):
            for day in strays.days:
                self._holders.get((strays.daily.layout, day), set()).discard(name)
