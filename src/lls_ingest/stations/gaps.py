"""Estimates the strokes lost on the way, from gaps in each station's stroke number.

The number wraps at 256, so a longer gap is underestimated. Time, not arrival, gives the order: a frame that
comes late fills its gap again.
"""

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.digits import TICKS_PER_S
from lls_ingest.formats.layout import Integers, Table

_WRAP = 256
_REBOOT_TICKS = 10 * TICKS_PER_S
_LONGEST_GAP_OVER_WRAP = 8


def count_gaps(rows: Table, stations: Integers, ticks: Integers, numbers: NDArray[np.uint8]) -> None:
    """Updates the ledger's rows from new strokes, which are grouped by station."""
    newest_tick = rows["stroke_tick"][stations]
    is_late = ticks < newest_tick
    tied = np.flatnonzero(ticks == newest_tick)
    is_late[tied] = (numbers[tied] - rows["stroke_number"][stations[tied]]) % _WRAP > _WRAP // 2
    change = -np.bincount(stations[is_late], minlength=len(rows))
    stations, ticks, number = stations[~is_late], ticks[~is_late], numbers[~is_late].astype(np.int64)
    if ((np.diff(ticks) < 0) & (np.diff(stations) == 0)).any():
        order = np.lexsort((ticks, stations))
        ticks, number = ticks[order], number[order]

    is_first, is_last = np.diff(stations, prepend=-1) != 0, np.diff(stations, append=-1) != 0
    tick_before, number_before = np.roll(ticks, 1), np.roll(number, 1)
    tick_before[is_first] = rows["stroke_tick"][stations[is_first]]
    number_before[is_first] = rows["stroke_number"][stations[is_first]]
    rows["stroke_tick"][stations[is_last]] = ticks[is_last]
    rows["stroke_number"][stations[is_last]] = number[is_last]

    step = (number - number_before) & (_WRAP - 1)
    odd = np.flatnonzero((step > 1) & (tick_before > 0))
    step, pause = step[odd], ticks[odd] - tick_before[odd]
    # Where the times are equal, only the numbers can tell that a frame is out of order.
    step = np.where((pause == 0) & (step > _WRAP // 2), step - _WRAP, step)
    rebooted = (number[odd] <= 1) & ((step > _LONGEST_GAP_OVER_WRAP) | (pause >= _REBOOT_TICKS))
    np.add.at(change, stations[odd], np.where(rebooted, 0, step - 1))
    rows["strokes_lost"] = np.maximum(rows["strokes_lost"] + change, 0)
