"""Distances and bearings on a spherical Earth.

A position is longitude and latitude in degrees, along an array's last axis. Arrays broadcast.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
Floats = NDArray[np.float64]


def distance_km(origin: ArrayLike, target: ArrayLike) -> Floats:
    east, start, end = _eastward_and_latitudes(origin, target)
    haversine = np.sin((end - start) / 2) ** 2 + np.cos(start) * np.cos(end) * np.sin(east / 2) ** 2
    distance: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return distance


def bearing_rad(origin: ArrayLike, target: ArrayLike) -> Floats:
    """Clockwise from north."""
    east, start, end = _eastward_and_latitudes(origin, target)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(east)
    bearing: Floats = np.arctan2(np.sin(east) * np.cos(end), north)
    return bearing


def _eastward_and_latitudes(origin: ArrayLike, target: ArrayLike) -> tuple[Floats, Floats, Floats]:
    start, end = (np.radians(np.asarray(position, np.float64)) for position in (origin, target))
    return end[..., 0] - start[..., 0], start[..., 1], end[..., 1]
