"""Invented thunderstorms: drifting cells whose flashes have one or more strokes."""

from typing import NamedTuple

import numpy as np

from lls_ingest.formats.codes import StrokeType
from lls_ingest.formats.globe import KM_PER_DEGREE, Floats

_STATIONS_PER_CELL = 8
_CELL_RADIUS_DEGREES = 8 / KM_PER_DEGREE
_DRIFT_DEGREES_PER_S = 0.012 / KM_PER_DEGREE
_TURN_AROUND_S = 3 * 3600


class _Habit(NamedTuple):
    share: float
    median_current_ka: float
    mean_strokes: float


_HABITS = {
    StrokeType.POSITIVE_GROUND: _Habit(0.05, 40, 1.1),
    StrokeType.NEGATIVE_GROUND: _Habit(0.55, -25, 3.0),
    StrokeType.POSITIVE_CLOUD: _Habit(0.25, 7, 2.0),
    StrokeType.NEGATIVE_CLOUD: _Habit(0.15, -7, 2.0),
}


class Discharge(NamedTuple):
    """One stroke, where and when it really happened."""

    unix_ns: int
    longitude: float
    latitude: float
    stroke_type: StrokeType
    current_ka: float


class Weather:
    def __init__(self, stations: Floats, flashes_per_s: float, rng: np.random.Generator) -> None:
        """Cells form near `stations`, whose rows are longitude and latitude."""
        count = 1 + len(stations) // _STATIONS_PER_CELL
        self._cells = rng.choice(stations, count) + rng.normal(0, 0.3, (count, 2))
        self._drift = rng.normal([1, 0.3], 0.3, (count, 2)) * _DRIFT_DEGREES_PER_S
        self._flashes_per_s = flashes_per_s
        self._rng = rng
        self._age_s = 0

    def second(self, unix_s: int) -> list[Discharge]:
        """The strokes of the flashes that begin in that second. Later strokes may fall in the next."""
        rng, discharges = self._rng, []
        self._age_s += 1
        # Cells swing back after some hours, so that a long run does not drift out of the network.
        cells = self._cells + self._drift * _TURN_AROUND_S * np.sin(self._age_s / _TURN_AROUND_S)
        for _ in range(rng.poisson(self._flashes_per_s)):
            longitude, latitude = rng.normal(rng.choice(cells), _CELL_RADIUS_DEGREES).tolist()
            stroke_type = StrokeType(rng.choice(list(_HABITS), p=[habit.share for habit in _HABITS.values()]))
            habit = _HABITS[stroke_type]
            unix_ns = unix_s * 10**9 + int(rng.integers(10**9))
            for stroke in range(rng.geometric(1 / habit.mean_strokes)):
                current_ka = habit.median_current_ka * rng.lognormal(0, 0.55) * (0.6 if stroke else 1)
                discharges.append(Discharge(unix_ns, longitude, latitude, stroke_type, current_ka))
                unix_ns += int(60e6 * rng.lognormal(0, 0.5))
        return discharges
