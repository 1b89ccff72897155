"""Which of a day's status periods a station has reported, from the stamps of its frames.

A station that keeps the period is judged by the gaps between its stamps, so it does not matter on which side of a
period's edge a stamp falls. A gap can only show frames to be missing: nothing elsewhere makes up for it.
Any other station is judged by the periods that hold a stamp.
"""

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.layout import Integers, Mask

Stamps = NDArray[np.float64]
"""In periods from the start of the first one, in order, and from a little before the day to a little after it."""
_MOST_JITTER = 0.25
_MOST_DRIFT = 0.01


def periods_heard(stamps: Stamps, count: int) -> Mask:
    stamped, gaps = _marked(np.floor(stamps).astype(np.int64), count), np.diff(stamps)
    intervals = np.diff(stamps[np.append(True, gaps > _MOST_JITTER)])  # A repeat may be stamped anew.
    errors = intervals[np.rint(intervals) == 1] - 1
    if not len(errors) or abs(errors.sum()) > _MOST_DRIFT * len(errors) + 2 * _MOST_JITTER:
        return stamped
    heard = _heard_by_gaps(stamps, count)
    # Wide jitter looks like gaps. Without repeats, each period that holds a stamp had a frame of its own.
    return stamped if gaps.min() > _MOST_JITTER and stamped.sum() > heard.sum() else heard


def periods_failed(stamps: Stamps, has_failed: Mask, heard: Mask) -> Mask:
    """A period that was heard and holds no stamp goes by the frame before it."""
    periods = np.floor(stamps).astype(np.int64)
    failed = _marked(periods[has_failed], len(heard))
    unstamped = np.flatnonzero(heard & ~_marked(periods, len(heard)))
    failed[unstamped] = has_failed[np.maximum(np.searchsorted(periods, unstamped) - 1, 0)]
    return failed


def _heard_by_gaps(stamps: Stamps, count: int) -> Mask:
    periods, steps = np.floor(stamps).astype(np.int64), np.rint(np.diff(stamps)).astype(np.int64)
    heard = np.zeros(count, bool)
    heard[max(periods[0], 0) : max(periods[-1] + 1, 0)] = True
    for at in np.flatnonzero(steps > 1).tolist():
        heard[max(periods[at] + 1, 0) : max(periods[at] + steps[at], 0)] = False

    # No gap tells which period the first and the last stamp were meant for, but the number of frames does.
    phases = stamps % 1
    reach = _MOST_JITTER if phases.min() < _MOST_JITTER and phases.max() > 1 - _MOST_JITTER else 0
    frames = (np.append(True, steps > 0) & (stamps >= -reach) & (stamps < count + reach)).sum()
    for period in (periods[-1] + 1, periods[0] - 1):
        if 0 <= period < count and frames > heard.sum():
            heard[period] = True
    return heard


def _marked(periods: Integers, count: int) -> Mask:
    marks = np.zeros(count, bool)
    marks[periods[(periods >= 0) & (periods < count)]] = True
    return marks
