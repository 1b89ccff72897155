"""The verdict on each clock: off all day, off for a part of it, or scattered."""

from dataclasses import dataclass, replace

import numpy as np

from lls_ingest.quality.clocks import MAD_TO_SIGMA, MIN_PULSES, Clocks, Misses
from lls_ingest.quality.model import TICKS_PER_S, Floats, Ints, Residuals
from lls_ingest.quality.shifts import Shift
from lls_ingest.quality.survey import Survey

_MAX_ERROR_US = 1.0
_PERIOD_S = 1800
_MIN_IN_A_PERIOD = 3
_MIN_WIDE_MISS_US = 2.5
_TIMES_THE_USUAL_MISS = 5
_MIN_SHIFTED_PART = 0.2
_MIN_SHIFT_US = 5


@dataclass(frozen=True)
class Timing:
    pulses: int
    residuals: tuple[Residuals, ...]
    scatter_us: float | None
    offset_us: float | None
    is_wrong: bool
    is_unclear: bool
    is_steady: bool = True
    """Whether one offset serves for the whole day, so that the station's other figures mean something."""


def judge_timing(
    survey: Survey, clocks: Clocks, misses: Misses, applied_us: Floats, shifts: dict[int, Shift]
) -> list[Timing]:
    """`shifts` are those that were left in `survey`, after `applied_us` had been taken from the times."""
    typical_us = survey.typical_miss_us(at_least=5 * MIN_PULSES)
    known_us = typical_us[~np.isnan(typical_us)]
    widest_us = max(_MIN_WIDE_MISS_US, _TIMES_THE_USUAL_MISS * float(np.median(known_us)) if len(known_us) else 0)
    counts = np.bincount(misses.stations, minlength=len(applied_us))
    timings = []
    for station, own in enumerate(np.split(np.argsort(misses.stations, kind="stable"), counts.cumsum()[:-1])):
        is_wrong, is_unclear = bool(clocks.is_wrong[station]), bool(clocks.is_unclear[station])
        is_timed = len(own) >= MIN_PULSES
        is_known = is_wrong or (is_timed and not is_unclear and clocks.errors_us[station] < _MAX_ERROR_US)
        timing = Timing(
            len(own),
            _by_period(misses.ticks[own], misses.late_us[own] + clocks.corrections_us[station]),
            _scatter(misses.scaled_us[own]) if is_timed else None,
            round(float(clocks.offsets_us[station]), 2) if is_known else None,
            is_wrong,
            is_unclear,
        )
        shift = shifts.get(station)
        shifted = shift.share * survey.strokes_missed[station] if shift else 0
        if shift and abs(shift.late_us) > _MIN_SHIFT_US and shifted > _MIN_SHIFTED_PART * survey.grouped[station]:
            offset_us = max(float(applied_us[station]) + shift.late_us, timing.offset_us or 0, key=abs)
            is_clear = not clocks.is_unclear.any() or abs(offset_us) > 1000
            timing = replace(timing, is_steady=False, is_wrong=is_clear, is_unclear=not is_clear)
            timing = replace(timing, offset_us=round(offset_us, 2) if is_clear else None)
        elif typical_us[station] > widest_us and not is_unclear:
            scatter_us, offset_us = MAD_TO_SIGMA * typical_us[station], round(float(clocks.offsets_us[station]), 2)
            timing = replace(timing, is_steady=False, is_wrong=True, scatter_us=float(scatter_us), offset_us=offset_us)
        elif abs(applied_us[station]) > _MIN_SHIFT_US and not is_timed:
            timing = replace(timing, is_steady=False, is_unclear=True)
        timings.append(timing)
    return timings


def _scatter(values: Floats) -> float:
    return MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values))))


def _by_period(ticks: Ints, late_us: Floats) -> tuple[Residuals, ...]:
    periods = ticks // (_PERIOD_S * TICKS_PER_S)
    parts = ((period * _PERIOD_S, late_us[periods == period]) for period in np.unique(periods).tolist())
    return tuple(
        Residuals(start_s, start_s + _PERIOD_S, len(values), float(np.median(values)), _scatter(values))
        for start_s, values in parts
        if len(values) >= _MIN_IN_A_PERIOD
    )
