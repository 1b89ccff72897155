"""What the stream has acknowledged and may not have synced yet.

It is saved, so that a restart need not publish it again while the stream still holds it. Ages are saved, not times:
the time while the daemon is down does not count, so no clock can make a message seem synced too soon.
"""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field

from lls_ingest.archive.reading.position import Places
from lls_ingest.forwarding.nats_connection import Mark
from lls_ingest.storage.state import load_state, save_state

_SYNC_MARGIN = 1.25
"""The server's sync itself takes time."""
_GROUPS = 100
"""Receipts are joined into about this many groups, however many messages there are."""


class _SavedGroup(BaseModel):
    places: Places
    frames: Annotated[int, Field(ge=0)]
    age_s: Annotated[float, Field(ge=0, le=1e10)]


class _Saved(BaseModel):
    version: Literal[1] = 1
    stream_created: str = ""
    last: Mark | None = None
    groups: list[_SavedGroup] = []


@dataclass
class _Group:
    first_at: float
    last_at: float
    frames: int = 0
    places: Places = field(default_factory=dict)


class Receipts:
    def __init__(self, path: Path, server_sync_interval_s: float) -> None:
        self.stream_created = ""
        self.last: Mark | None = None
        """The latest message, unless all are synced."""
        self._path, self._unsynced_s = path, server_sync_interval_s * _SYNC_MARGIN
        self._groups: deque[_Group] = deque()
        self._saved_last: Mark | None = None

    @property
    def frames(self) -> int:
        return sum(group.frames for group in self._groups)

    def add(self, mark: Mark, places: Places, frames: int) -> None:
        now = time.monotonic()
        if not self._groups or now - self._groups[-1].first_at > self._unsynced_s / _GROUPS:
            self._groups.append(_Group(now, now))
        group, self.last = self._groups[-1], mark
        group.last_at, group.frames, group.places = now, group.frames + frames, group.places | places

    def take_synced(self, held_at: float) -> Iterator[Places]:
        """The ends of what the server had synced when it was seen to hold the last message."""
        while self._groups and self._groups[0].last_at <= held_at - self._unsynced_s:
            yield self._groups.popleft().places
        if not self._groups:
            self.last = None

    def clear(self) -> None:
        self._groups.clear()
        self.last = None

    def recall(self) -> Places:
        """Takes over the last run's receipts, and returns how far they reach."""
        saved, now = load_state(self._path, _Saved), time.monotonic()
        if saved.last:
            self.stream_created, self.last, self._saved_last = saved.stream_created, saved.last, saved.last
            self._groups.extend(_Group(now - g.age_s, now - g.age_s, g.frames, g.places) for g in saved.groups)
        return {name: place for group in self._groups for name, place in group.places.items()}

    def save_changes(self) -> None:
        if self.last != self._saved_last:
            self.save()

    def save(self) -> None:
        now = time.monotonic()
        groups = [_SavedGroup(places=g.places, frames=g.frames, age_s=now - g.last_at) for g in self._groups]
        with suppress(OSError):  # Older receipts stay true, and more is sent again.
            save_state(self._path, _Saved(stream_created=self.stream_created, last=self.last, groups=groups))
            self._saved_last = self.last
