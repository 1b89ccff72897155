"""Strays are frames that lie in another day's file than that of their own date: by a wrong clock, or by arrival.

Any file may hold some, so each has to be read once. Its manifest often spares that, and what a reading has found is
kept in `state/strays/NAME`: a line of JSON, and then the keys. That is only a cache, made again if it is unusable.
"""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel

from lls_ingest.archive.closing.manifests import read_manifest
from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.reading.place import Place
from lls_ingest.archive.searching.frame_keys import FrameKeys
from lls_ingest.formats.beijing import day_of
from lls_ingest.formats.frames import Frames
from lls_ingest.storage.durable import replacing

_WORTH_SAVING_BYTES = 2**18
_UNSAVED_SHARE = 1 / 8


class _Head(BaseModel):
    version: Literal[1] = 1
    place: Place
    days: set[int]
    crc: int


def saved_days(saved: Path) -> set[int]:
    """The days of a file's strays, as far as they were saved."""
    with suppress(OSError, ValueError):
        if saved.is_file():
            with saved.open("rb") as file:
                return _Head.model_validate_json(file.readline()).days
    return set()


class Strays:
    """Those of one file."""

    def __init__(self, daily: DailyFile, saved: Path) -> None:
        self.daily = daily
        self.keys = FrameKeys(daily.layout)
        self.days: set[int] = set()
        """Their own days."""
        self._saved = saved
        self._saved_bytes = 0
        self._is_begun = False

    def read_on(self, descriptor: int, rewrites: int) -> bool:
        """Takes in one more block of the file. False at its end."""
        if not self._is_begun:
            self._is_begun = True
            self._recall(descriptor, rewrites)
        self.keys.check(descriptor, rewrites)
        rows, numbers = self.keys.read_on(descriptor)
        if not len(rows):
            return False
        frames = Frames.from_rows(self.daily.layout, rows)
        if (strays := (frames.day != day_of(self.daily.day)) & frames.has_real_time()).any():
            self.keys.add(rows[strays], numbers[strays])
            self.days.update(np.unique(frames.day[strays]).tolist())
        return True

    def save(self, is_growing: bool) -> None:
        offset = self.keys.place.offset
        if abs(offset - self._saved_bytes) < max(_WORTH_SAVING_BYTES, offset * _UNSAVED_SHARE * is_growing):
            return
        self._saved_bytes = offset
        keys = np.sort(np.concatenate([np.empty(0, np.uint64), *self.keys.runs])).astype("<u8").tobytes()
        head = _Head(place=self.keys.place, days=self.days, crc=zlib.crc32(keys))
        with suppress(OSError), replacing(self._saved) as file:
            file.write(head.model_dump_json().encode() + b"\n" + keys)

    def _recall(self, descriptor: int, rewrites: int) -> None:
        with suppress(OSError, ValueError):
            if (manifest := read_manifest(self.daily.path)) and not manifest.bytes % self.daily.layout.size:
                dates = {(time or "")[:10] for time in (manifest.first_time, manifest.last_time)}
                if dates == {self.daily.day.isoformat()}:
                    self.keys.place = Place((), rewrites).advanced(descriptor, manifest.bytes)
        with suppress(OSError, ValueError):
            line, _, keys = (self._saved.read_bytes() if self._saved.is_file() else b"").partition(b"\n")
            head = _Head.model_validate_json(line)
            if head.crc == zlib.crc32(keys) and head.place.offset > self.keys.place.offset:
                self.keys.place, self.keys.runs, self.days = head.place, [np.frombuffer(keys, "<u8")], head.days
        self._saved_bytes = self.keys.place.offset
