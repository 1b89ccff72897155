"""Compares the direction that a station's two loops give with the true bearing of each stroke.

Which way the loops point, and their signs, are learned from the network. Angles are doubled before they are averaged,
since a stroke of the other polarity gives the opposite direction.
"""

from dataclasses import dataclass

import numpy as np

from lls_ingest.quality.clocks import MAD_TO_SIGMA
from lls_ingest.quality.model import Floats, Ints, Pulses

_SENSES = np.array([0, 1, -1])
"""The loops' angle ignores the bearing, turns with it, or turns against it."""
_MIN_BEARINGS = 20
_MIN_STATIONS = 4
_MIN_AGREEMENT = 0.7
"""The length of the mean of the doubled directions: 1 if all agree. This is a scatter of 24 degrees."""
_MAX_NETWORK_SPREAD_DEG = 8
_MIN_TURN_DEG = 5
_SIGMAS = 5


@dataclass(frozen=True)
class Turn:
    bearings: int
    angle_deg: float | None = None
    is_turned: bool = False


def loop_angle(pulses: Pulses) -> Floats:
    """NaN where a peak is missing, or both are zero."""
    north, east = pulses["north_south"].astype(np.float64), pulses["east_west"].astype(np.float64)
    is_given = np.isfinite(north) & np.isfinite(east) & ((north != 0) | (east != 0))
    return np.where(is_given, np.arctan2(east, north), np.nan)


class Bearings:
    def __init__(self, stations: int) -> None:
        self._counts = np.zeros(stations, np.int64)
        self._sums = np.zeros((len(_SENSES), stations), np.complex128)

    def add(self, stations: Ints, measured_rad: Floats, true_rad: Floats) -> None:
        is_given = ~np.isnan(measured_rad)
        stations, measured, true = stations[is_given], np.exp(2j * measured_rad[is_given]), true_rad[is_given]
        np.add.at(self._counts, stations, 1)
        towards = np.exp(2j * true)
        for sums, expected in zip(self._sums, (1, towards, towards.conj()), strict=True):
            np.add.at(sums, stations, measured * np.conj(expected))

    def judge(self) -> list[Turn]:
        counts = self._counts.tolist()
        means = self._sums / np.maximum(self._counts, 1)
        is_measured = self._counts >= _MIN_BEARINGS
        best = int(np.abs(means[:, is_measured].sum(axis=1)).argmax())
        agreement = np.abs(means[best])
        is_steady = is_measured & (agreement >= _MIN_AGREEMENT)
        if not _SENSES[best] or is_steady.sum() < max(_MIN_STATIONS, is_measured.sum() / 2):
            return [Turn(count) for count in counts]
        steady = means[best, is_steady]
        centre = min(steady, key=lambda each: np.abs(np.angle(steady / each)).sum())
        angles = _SENSES[best] * np.degrees(np.angle(means[best] / centre)) / 2
        spread = MAD_TO_SIGMA * float(np.median(np.abs(angles[is_steady])))
        if spread > _MAX_NETWORK_SPREAD_DEG:
            return [Turn(count) for count in counts]
        errors = np.degrees(np.sqrt(-np.log(np.clip(agreement, 1e-9, 1)) / 2 / np.maximum(self._counts, 1)))
        is_turned = is_steady & (np.abs(angles) > np.maximum(_MIN_TURN_DEG, _SIGMAS * np.hypot(spread, errors)))
        # One loop that is wired the wrong way round makes the bearings turn against those of the network.
        is_turned |= is_measured & ~is_steady & (np.abs(means[3 - best]) > 0.9)
        return [
            Turn(count, float(angle), bool(turned)) if steady or turned else Turn(count)
            for count, angle, steady, turned in zip(counts, angles, is_steady, is_turned, strict=True)
        ]
