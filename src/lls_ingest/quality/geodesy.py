"""Points on the WGS 84 ellipsoid, as x, y and z in km along an array's last axis."""

import numpy as np

from lls_ingest.quality.model import Floats

LIGHT_US_PER_KM = 1e6 / 299_792.458
_EQUATOR_KM = 6378.137
_ECCENTRICITY_SQUARED = 0.00669437999014
_MEAN_RADIUS_KM = 6371.0
_NORMAL = np.array([1, 1, 1 / (1 - _ECCENTRICITY_SQUARED)])


def dot(first: Floats, second: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", first, second)
    return product


def point_at(longitude: Floats, latitude: Floats) -> Floats:
    east, north = np.radians(longitude), np.radians(latitude)
    normal = np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)
    return on_surface(normal / _NORMAL)


def degrees_of(points: Floats) -> Floats:
    """Longitude and latitude."""
    x, y, z = np.moveaxis(points * _NORMAL, -1, 0)
    radians: Floats = np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1)
    return np.degrees(radians)


def on_surface(points: Floats) -> Floats:
    scaled: Floats = points * (_EQUATOR_KM / np.sqrt(dot(points * _NORMAL, points)))[..., None]
    return scaled


def compass(points: Floats) -> Floats:
    """The unit vectors to the east and to the north, along the last axis but one."""
    x, y, z = np.moveaxis(points * _NORMAL, -1, 0)
    ring = np.hypot(x, y)
    length = np.hypot(ring, z)
    cos_east, sin_east, cos_north, sin_north = x / ring, y / ring, ring / length, z / length
    parts = [-sin_east, cos_east, np.zeros_like(x), -sin_north * cos_east, -sin_north * sin_east, cos_north]
    return np.stack(parts, axis=-1).reshape(*x.shape, 2, 3)


def distance_km(chords: Floats) -> Floats:
    """The way along the surface between the ends of each chord: right to about 10 m at 1,000 km."""
    squared = dot(chords, chords)
    bend = squared / _MEAN_RADIUS_KM**2
    way_km: Floats = np.sqrt(squared) * (1 + bend * (1 / 24 + bend * 3 / 640))
    return way_km


def bearing_rad(compasses: Floats, chords: Floats) -> Floats:
    """Clockwise from north, at the start of each chord."""
    return np.arctan2(dot(compasses[..., 0, :], chords), dot(compasses[..., 1, :], chords))
