"""Finds clocks that are too far off for their pulses to be grouped: by tens of µs, by milliseconds or by hours.

A station's pulses are compared with the times at which it should have heard the strokes that it missed. If its clock
is off, one difference comes up far more often than any other.
"""

from dataclasses import dataclass

import numpy as np

from lls_ingest.quality.model import TICKS_PER_S, TICKS_PER_US, Ints, Mask
from lls_ingest.quality.sampling import Rows
from lls_ingest.quality.slices import Day

MISSED = np.dtype([("draw", "f8"), ("stations", "i4", (1,)), ("ticks", "i8")])
"""When, by its own clock as far as that is known, a station should have heard a stroke."""

_WIDTH_TICKS = 8 * TICKS_PER_US
_DEEP, _SHALLOW = 1000, 10
"""With how many of a station's pulses, on each side, a stroke is compared."""
_MAX_PULSES_EACH = 200_000
_MAX_PULSES = 8_000_000
_MIN_MATCHES = 10


@dataclass(frozen=True)
class Shift:
    late_us: float
    share: float
    """The part of the missed strokes that it accounts for."""


def find_shifts(day: Day, missed: Rows, is_suspect: Mask, is_lost: Mask) -> dict[int, Shift]:
    """The search goes deeper for the stations that are lost: those of which hardly a pulse was grouped."""
    is_suspect = is_suspect & (np.bincount(missed["stations"][:, 0], minlength=len(is_suspect)) >= _MIN_MATCHES)
    shifts = {}
    for station, ticks in _pulses_of(day, is_suspect).items():
        expected = missed["ticks"][missed["stations"][:, 0] == station]
        nearby = _nearby(ticks, expected, _DEEP if is_lost[station] else _SHALLOW)
        seconds_away = _whole_seconds_away(ticks, expected)
        if shift := _commonest(nearby, len(expected)) or _commonest(seconds_away, len(expected)):
            shifts[station] = shift
    return shifts


def _pulses_of(day: Day, is_wanted: Mask) -> dict[int, Ints]:
    """Thinned evenly where they are too many."""
    if not is_wanted.any():
        return {}
    strides = day.counts // min(_MAX_PULSES_EACH, _MAX_PULSES // int(is_wanted.sum())) + 1
    parts: dict[int, list[Ints]] = {}
    for pulses in day.as_reported():
        pulses = pulses[is_wanted[pulses["station"]]]
        pulses = pulses[np.argsort(pulses["station"], kind="stable")]
        stations, starts = np.unique(pulses["station"], return_index=True)
        for station, ticks in zip(stations.tolist(), np.split(pulses["ticks"], starts)[1:], strict=True):
            parts.setdefault(station, []).append(ticks[:: strides[station]].copy())
    return {station: np.concatenate(parts.pop(station)) for station in list(parts)}


def _nearby(ticks: Ints, expected: Ints, each_way: int) -> Ints:
    index = np.searchsorted(ticks, expected)[:, None] + np.arange(-each_way, each_way)
    rows, columns = np.nonzero((index >= 0) & (index < len(ticks)))
    differences: Ints = ticks[index[rows, columns]] - expected[rows]
    return differences


def _whole_seconds_away(ticks: Ints, expected: Ints) -> Ints:
    """The differences to the pulses, anywhere in the day, whose fraction of a second is nearest."""
    ticks = ticks[np.argsort(ticks % TICKS_PER_S)]
    each_way = min(_SHALLOW, len(ticks) // 2)
    index = np.searchsorted(ticks % TICKS_PER_S, expected % TICKS_PER_S)[:, None] + np.arange(-each_way, each_way)
    differences: Ints = ticks[index % len(ticks)] - expected[:, None]
    return differences.ravel()


def _commonest(differences: Ints, strokes: int) -> Shift | None:
    differences = np.sort(differences)
    # Only a difference with two more close behind it can begin a peak.
    starts = np.flatnonzero(differences[2:] - differences[:-2] <= _WIDTH_TICKS)
    if not len(starts):
        return None
    counts = np.searchsorted(differences, differences[starts] + _WIDTH_TICKS, side="right") - starts
    start, count = int(starts[counts.argmax()]), int(counts.max())
    second_best = counts[np.abs(differences[starts] - differences[start]) > 5 * _WIDTH_TICKS].max(initial=2)
    if count < max(_MIN_MATCHES, 2 * second_best + 5):
        return None
    return Shift(float(np.median(differences[start : start + count])) / TICKS_PER_US, count / strokes)
