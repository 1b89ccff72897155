"""Judges the host's clock by its own past: whether it steps, and whether it is behind a time that it has shown.

Only host times count as the past, so no sensor can put the host in the wrong. That past may itself have been the
mistake, so being behind ends soon if the stations bear the clock out, and after a day in any case.
"""

import math
from typing import NamedTuple

import numpy as np

from lls_ingest.stations.monitor import Picture
from lls_ingest.stations.states import SILENT

TOLERANCE_S = 5.0
STEP_SHOWN_S = 3600.0
ACCEPTED_WITH_STATIONS_S = 600.0
ACCEPTED_S = 86_400.0
_AGREEMENT_S = 60.0


class ClockVerdict(NamedTuple):
    behind_s: int | None = None
    step_s: int | None = None
    """The latest step while it is recent, positive if forward."""
    steps: int = 0


class HostClock:
    def __init__(self, now_s: float, steady_s: float) -> None:
        self.latest_s = now_s
        self.behind_for_s = 0.0
        self._now_s, self._steady_s = now_s, steady_s
        self._step_s, self._stepped_at, self._steps = 0, -math.inf, 0

    def recall(self, latest_s: float, behind_for_s: float) -> None:
        self.latest_s, self.behind_for_s = max(self.latest_s, latest_s), behind_for_s

    def judge(self, now_s: float, steady_s: float, *, is_borne_out: bool) -> ClockVerdict:
        elapsed_s = steady_s - self._steady_s
        if abs(step_s := now_s - self._now_s - elapsed_s) > TOLERANCE_S:
            self._step_s, self._stepped_at, self._steps = round(step_s), steady_s, self._steps + 1
        self._now_s, self._steady_s = now_s, steady_s

        patience_s = ACCEPTED_WITH_STATIONS_S if is_borne_out else ACCEPTED_S
        self.latest_s = now_s if self.behind_for_s >= patience_s else max(self.latest_s, now_s)
        is_behind = self.latest_s - now_s > TOLERANCE_S
        self.behind_for_s = self.behind_for_s + elapsed_s if is_behind else 0.0
        return ClockVerdict(
            behind_s=round(self.latest_s - now_s) if is_behind else None,
            step_s=self._step_s if steady_s - self._stepped_at < STEP_SHOWN_S else None,
            steps=self._steps,
        )


def most_stations_agree(picture: Picture) -> bool:
    delays_s = picture.rows["delay_s"][picture.states != SILENT]
    return bool((np.abs(delays_s) <= _AGREEMENT_S).sum() > len(delays_s) / 2)
