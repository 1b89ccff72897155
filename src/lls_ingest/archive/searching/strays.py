"""Strays are frames that lie in another day's file than that of their own date: by a wrong clock, or by arrival.

Any file may hold some, so each has to be read once. Its manifest often spares that, and what a reading has found is
kept in `state/strays/`.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

from lls_ingest.archive.closing.manifests import read_manifest
from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.searching.frame_keys import FrameKeys, KeyMemory
from lls_ingest.formats.beijing import day_of
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Mask, Rows

_WORTH_SAVING_BYTES, _MOST_UNSAVED_BYTES = 2**18, 2**25
_UNSAVED_SHARE = 1 / 8


class Strays:
    """Those of one file."""

    def __init__(self, daily: DailyFile, saved: Path, memory: KeyMemory) -> None:
        self.daily = daily
        self.keys = FrameKeys(daily.layout, saved, memory, self._choose)
        self.days = self.keys.days
        """Their own days."""
        self._saved_bytes: int | None = None

    def read_on(self, descriptor: int, rewrites: int) -> bool:
        """Takes in one more block of the file. False at its end."""
        self.keys.check(descriptor, rewrites)
        if self._saved_bytes is None:
            self._skip_by_manifest(descriptor)
            self._saved_bytes = self.keys.place.offset
        return self.keys.read_on(descriptor)

    def save(self, is_growing: bool) -> None:
        offset = self.keys.place.offset
        allowed = min(offset * _UNSAVED_SHARE * is_growing, _MOST_UNSAVED_BYTES)
        if abs(offset - (self._saved_bytes or 0)) >= max(_WORTH_SAVING_BYTES, allowed):
            self._saved_bytes = offset
            if offset > self.keys.saved_offset:
                self.keys.save()

    def _choose(self, rows: Rows) -> Mask:
        frames = Frames.from_rows(self.daily.layout, rows)
        if (strays := frames.day != day_of(self.daily.day)).any():
            strays &= frames.has_real_time()
            self.days.update(np.unique(frames.day[strays]).tolist())
        return np.asarray(strays)

    def _skip_by_manifest(self, descriptor: int) -> None:
        with suppress(OSError, ValueError):
            if (manifest := read_manifest(self.daily.path)) and not manifest.bytes % self.daily.layout.size:
                dates = {(time or "")[:10] for time in (manifest.first_time, manifest.last_time)}
                if dates == {self.daily.day.isoformat()} and manifest.bytes > self.keys.place.offset:
                    self.keys.place = self.keys.place.advanced(descriptor, manifest.bytes)
