"""Tells a station's present from its past, and a backlog from a wrong clock, by how its frames' delay moves.

A wrong clock keeps its delay. A backlog's delay changes, or it is as long as the outage that the frames follow on from.
So one late frame proves nothing: late frames show life only once they go on, and the present only at a steady delay.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.globe import Floats
from lls_ingest.formats.layout import Mask, Table

_GOES_ON_PERIODS = 0.75
_STEADY_PERIODS, _LEAST_STEADY_S = 1.25, 3.5
_JITTER_PERIODS, _LEAST_JITTER_S = 0.05, 0.5
_DRIFT = 0.01
"""A clock may lose this share of the time. Frames that fall behind faster are waiting in a queue."""

TIMING = np.dtype(
    [
        ("newest_s", "f8"),  # The latest observation time that showed life.
        ("hash", "u8"),  # Of the frame before, with its observation time, and its arrival on the steady clock.
        ("observed_s", "f8"),
        ("seen_s", "f8"),
        ("run_since_s", "f8"),  # Since when frames have come in order and without a pause.
        ("level_s", "f8"),  # The delay while it is too large, and since when it has stayed there.
        ("level_since_s", "f8"),
        ("queued_s", "f8"),  # How much of the delay is known to be waiting.
        ("offset_s", "f8"),  # The rest.
        ("is_steady", "?"),
    ],
    align=True,
)


class Pace(NamedTuple):
    period_s: float
    silent_s: float
    late_s: float
    """A frame with a longer delay is late."""


class Freshest(NamedTuple):
    """The freshest of each station's latest frames."""

    observed_s: Floats
    delay_s: Floats
    hashes: NDArray[np.uint64]


def blank_timing(count: int) -> Table:
    timing = np.zeros(count, TIMING)
    timing["newest_s"] = timing["seen_s"] = -np.inf
    timing["observed_s"] = timing["level_s"] = timing["offset_s"] = np.nan
    return timing


def follow(timing: Table, frames: Freshest, is_trusted: Mask, pace: Pace, steady_s: float) -> tuple[Mask, Mask]:
    """Updates `timing`. Returns which frames show that their station is alive, and which speak for its present.

    `is_trusted` is where any frame that is newer than those before shows life.
    """
    observed_s, delay_s, hashes = frames
    is_late, is_early = delay_s > pace.late_s, delay_s < -pace.late_s
    is_repeat = hashes == timing["hash"]
    _follow_delay(timing, frames, pace, steady_s)
    timing["hash"], timing["observed_s"], timing["seen_s"] = hashes, observed_s, steady_s

    newest_s = timing["newest_s"]
    newest_s[newest_s > observed_s + delay_s + pace.late_s] = -np.inf  # The host's clock has gone back.
    goes_on, keeps_pace = (
        steady_s - timing[name] >= _GOES_ON_PERIODS * pace.period_s for name in ("run_since_s", "level_since_s")
    )
    is_backlog = (observed_s > newest_s) & (is_trusted | goes_on)
    is_alive = ~is_repeat & np.where(is_late, is_backlog | keeps_pace, observed_s >= newest_s)
    np.maximum(newest_s, observed_s, out=newest_s, where=is_alive & ~is_early)
    return is_alive, is_alive & (~is_late | timing["is_steady"] & (timing["offset_s"] > pace.late_s))


def _follow_delay(timing: Table, frames: Freshest, pace: Pace, steady_s: float) -> None:
    delay_s, step_s = frames.delay_s, frames.observed_s - timing["observed_s"]
    pause_s = np.minimum(steady_s - timing["seen_s"], 1e10)
    is_broken = (pause_s > pace.silent_s) | (step_s < 0)
    timing["run_since_s"][is_broken] = steady_s

    follows_on = (step_s > 0) & (step_s <= pace.silent_s)
    waited_s = pause_s * (1 - _DRIFT) - step_s
    queued_s = timing["queued_s"] + np.where(follows_on, waited_s, np.fmin(waited_s, 0))
    timing["queued_s"] = np.minimum(np.maximum(queued_s, 0), np.maximum(delay_s, 0))
    # What was allowed for drift is part of the queue too.
    timing["offset_s"] = delay_s - np.minimum(timing["queued_s"] / (1 - _DRIFT), np.maximum(delay_s, 0))

    jitter_s = np.where(timing["is_steady"], pace.late_s / 4, max(_JITTER_PERIODS * pace.period_s, _LEAST_JITTER_S))
    change_s = delay_s - timing["level_s"]
    # The level is the least delay so far, so jitter lies above it. A clock that stands still only ever falls behind.
    has_moved = is_broken | np.isnan(change_s) | (change_s < -jitter_s) | (change_s > 3 * jitter_s) & (step_s > 0)
    has_moved |= (is_prompt := np.abs(delay_s) <= pace.late_s)
    timing["level_s"][has_moved] = np.where(is_prompt, np.nan, delay_s)[has_moved]
    timing["level_since_s"][has_moved] = steady_s
    timing["is_steady"] = steady_s - timing["level_since_s"] > max(_STEADY_PERIODS * pace.period_s, _LEAST_STEADY_S)
