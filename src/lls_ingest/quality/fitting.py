"""Fits the place and time of many strokes at once, by least squares on their arrival times.

A source is a row of x, y, z, its time in µs and its height squared in km². A source in a cloud is microseconds further
from a near station than the ground beneath it, so the height is fitted too, and held loosely to the day's usual one.
"""

from dataclasses import dataclass

import numpy as np

from lls_ingest.quality.geodesy import LIGHT_US_PER_KM, compass, distance_km, dot, on_surface
from lls_ingest.quality.model import Floats, Mask

PLACE, TIME, HEIGHT2 = slice(0, 3), 3, 4
_HEIGHT2_SPREAD_KM2 = 50.0
_MAX_HEIGHT2_KM2 = 600.0
_MAX_STEP_KM = 150.0
_DAMPING = 1e-7


@dataclass(frozen=True)
class Propagation:
    """What the day's strokes have in common. The defaults are where the learning starts."""

    us_per_km: float = LIGHT_US_PER_KM
    height2_km2: float = 0.0
    scatter_us: float = 1.5

    @property
    def gate_us(self) -> float:
        """How far from its predicted time a pulse may be, and still belong to the stroke."""
        return max(2.5, 5 * self.scatter_us)

    @property
    def height_weight(self) -> float:
        return self.scatter_us / _HEIGHT2_SPREAD_KM2


@dataclass(frozen=True)
class Paths:
    """From each source to each of its stations."""

    ground_km: Floats
    arrival_us: Floats
    slopes: Floats
    """Of the arrival, by the source's km east, km north, time and height squared."""


def trace(sources: Floats, stations: Floats, propagation: Propagation) -> Paths:
    chords = sources[:, None, PLACE] - stations
    ground_km = distance_km(chords)
    slant_km = np.sqrt(np.maximum(ground_km**2 + sources[:, None, HEIGHT2], 0.01))
    per_km = propagation.us_per_km / slant_km
    slopes = np.ones((*ground_km.shape, 4))
    slopes[..., :2] = chords @ compass(sources[:, PLACE]).mT * per_km[..., None]
    slopes[..., 3] = per_km / 2
    return Paths(ground_km, sources[:, None, TIME] + slant_km * propagation.us_per_km, slopes)


def _normal_matrix(slopes: Floats, used: Mask, propagation: Propagation) -> Floats:
    matrix: Floats = (slopes * used[..., None]).mT @ slopes
    matrix += np.diag([_DAMPING, _DAMPING, _DAMPING, propagation.height_weight**2])
    return matrix


def covariance_of(slopes: Floats, used: Mask, propagation: Propagation) -> Floats:
    """That of each fit, over the scatter squared."""
    return np.linalg.inv(_normal_matrix(slopes, used, propagation)).astype(np.float64, copy=False)


def first_guess(origins: Floats, plane_km: Floats, delay_us: Floats, used: Mask, propagation: Propagation) -> Floats:
    """Solves in a plane around the first station, in which the others lie at `plane_km` and hear `delay_us` later.

    With the range from the first station as a third unknown, the equations are linear.
    """
    further_km = delay_us / propagation.us_per_km
    rows = 2 * np.concatenate([plane_km, further_km[..., None]], axis=-1) * used[..., None]
    sides = dot(plane_km, plane_km) - further_km**2
    solved = np.linalg.solve(rows.mT @ rows + 1e-3 * np.eye(3), rows.mT @ sides[..., None])
    east_north = np.clip(solved[:, :2], -1500, 1500)
    sources = np.empty((len(origins), 5))
    sources[:, PLACE] = on_surface(origins + (east_north * compass(origins)).sum(axis=1))
    sources[:, TIME] = -distance_km(sources[:, PLACE] - origins) * propagation.us_per_km
    sources[:, HEIGHT2] = max(propagation.height2_km2, 0)
    return sources


def refine(
    sources: Floats, stations: Floats, arrival_us: Floats, used: Mask, propagation: Propagation, steps: int
) -> Floats:
    """Gauss-Newton steps."""
    sources = sources.copy()
    for _ in range(steps):
        paths = trace(sources, stations, propagation)
        pull = paths.slopes.mT @ ((arrival_us - paths.arrival_us) * used)[..., None]
        pull[:, 3, 0] += (propagation.height2_km2 - sources[:, HEIGHT2]) * propagation.height_weight**2
        step = np.linalg.solve(_normal_matrix(paths.slopes, used, propagation), pull)[..., 0]
        step *= (_MAX_STEP_KM / np.maximum(np.hypot(step[:, 0], step[:, 1]), _MAX_STEP_KM))[:, None]
        places = sources[:, PLACE]
        sources[:, PLACE] = on_surface(places + (step[:, :2, None] * compass(places)).sum(axis=1))
        sources[:, TIME] += step[:, 2]
        # The square may go below zero, or the errors of strokes on the ground would all lean one way.
        lowest = -(paths.ground_km.min(axis=1) ** 2) / 2
        sources[:, HEIGHT2] = np.clip(sources[:, HEIGHT2] + step[:, 3], lowest, _MAX_HEIGHT2_KM2)
    return sources
