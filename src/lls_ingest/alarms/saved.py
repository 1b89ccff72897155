"""What alarms keep over a restart: `state/alarms.json`, and the empty file `state/running`."""

import os
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field

from lls_ingest.alarms.notice import Notice
from lls_ingest.alarms.outbox import Outbox
from lls_ingest.storage.durable import make_directory, sync_directory
from lls_ingest.storage.state import Name, load_state, save_state


class _SavedOutbox(BaseModel):
    channel: Name
    destination: Name
    waiting: list[Notice] = Field(fail_fast=True)
    summary_day: int | None = Field(ge=0, le=10**6)


class _Saved(BaseModel):
    version: Literal[1] = 1
    raised: list[Notice] = Field([], fail_fast=True)
    outboxes: list[_SavedOutbox] = Field([], fail_fast=True)


class SavedAlarms:
    def __init__(self, folder: Path) -> None:
        self._path, self._running = folder / "alarms.json", folder / "running"
        self._latest, self._lock = _Saved(), threading.Lock()

    def load(self) -> tuple[list[Notice], list[Outbox]]:
        saved = load_state(self._path, _Saved)
        outboxes = [Outbox(each.channel, each.destination, each.waiting, each.summary_day) for each in saved.outboxes]
        return saved.raised, outboxes

    def saving(self, raised: list[Notice], outboxes: Iterable[Outbox]) -> Callable[[], None]:
        """The disk work, for a thread. In whatever order such threads run, the latest state is written last."""
        saved = [
            _SavedOutbox.model_construct(
                channel=each.totals.channel,
                destination=each.destination,
                waiting=list(each.waiting),
                summary_day=each.summary_day,
            )
            for each in outboxes
        ]
        self._latest = _Saved.model_construct(raised=raised, outboxes=saved)
        return self._write

    def mark_running(self) -> bool:
        """True if the process before has left its mark. The first save syncs ours."""
        was_marked = os.path.lexists(self._running)
        with suppress(OSError):
            make_directory(self._running.parent)
            self._running.touch(exist_ok=False)
        return was_marked

    def mark_stopped(self) -> None:
        """A file of its own, since a full disk still lets us remove one."""
        self._running.unlink(missing_ok=True)
        sync_directory(self._running.parent)

    def _write(self) -> None:
        with self._lock:
            save_state(self._path, self._latest)
