"""The daemon's watch over the host's clock: logs what it does, and keeps its latest time in `state/clock.json`."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal

import structlog
from pydantic import BaseModel, Field

from lls_ingest.archive.directory import ArchiveDirectory, daily_files_in
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, day_of, timestamp
from lls_ingest.stations.host_clock import TOLERANCE_S, ClockVerdict, HostClock, most_stations_agree
from lls_ingest.stations.monitor import Picture
from lls_ingest.storage.state import HostTime, load_state, save_state

log = structlog.get_logger()

_LOOK_S = 1.0
_SAVE_S = 60.0


class _Saved(BaseModel):
    version: Literal[1] = 1
    latest_s: HostTime | None = None
    behind_for_s: float = Field(0.0, ge=0, allow_inf_nan=False)
    """How long the daemon has run with its clock behind `latest_s`."""


class ClockWatch:
    def __init__(self, directory: ArchiveDirectory, clock: Callable[[], float]) -> None:
        self.verdict = ClockVerdict()
        self._directory = directory
        self._path = directory.state / "clock.json"
        self._clock = clock
        self._host = HostClock(clock(), time.monotonic())
        self._is_recalled = False
        self._save_at = -math.inf

    def start(self, supervisor: Supervisor) -> None:
        supervisor.chore("host clock", _LOOK_S, self._keep)

    def assess(self, picture: Picture) -> None:
        before, latest_s, now_s = self.verdict, self._host.latest_s, self._clock()
        verdict = self.verdict = self._host.judge(now_s, time.monotonic(), is_borne_out=most_stations_agree(picture))
        if verdict.steps > before.steps:
            log.warning("host_clock_stepped", step_s=verdict.step_s)
            self._save_at = -math.inf
        if verdict.behind_s and not before.behind_s:
            advice = "this host's clock has shown a later time before: check NTP here"
            log.warning("host_clock_behind", behind_s=verdict.behind_s, latest=timestamp(latest_s), advice=advice)
        elif before.behind_s and not verdict.behind_s:
            log.info("host_clock_accepted", caught_up=latest_s - now_s <= TOLERANCE_S)
            self._save_at = -math.inf

    async def _keep(self) -> None:
        if not self._is_recalled:
            self._host.recall(*await in_thread(self._load))
            self._is_recalled = True
        if time.monotonic() >= self._save_at:
            self._save_at = time.monotonic() + _SAVE_S
            saved = _Saved.model_construct(latest_s=self._host.latest_s, behind_for_s=self._host.behind_for_s)
            await in_thread(partial(save_state, self._path, saved))

    def _load(self) -> tuple[float, float]:
        saved = load_state(self._path, _Saved)
        return _latest_in_files(self._directory) if saved.latest_s is None else saved.latest_s, saved.behind_for_s


def _latest_in_files(directory: ArchiveDirectory) -> float:
    """A file's date can be a sensor's or another archive's, so it counts only up to when the file was written."""
    latest_s = 0.0
    for file in daily_files_in(directory.root, directory.centre):
        with suppress(FileNotFoundError):
            latest_s = max(latest_s, min(day_of(file.day) * DAY_S - UTC_OFFSET_S, file.path.stat().st_mtime))
    return latest_s
