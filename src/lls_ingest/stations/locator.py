"""Gives each frame its station. Frames carry no id, only the sensor's position.

The station is the nearest registered one within a kilometre. Failing that it is an unregistered one, named
after the position where it was first seen, and with the same kilometre for its GPS to wander in.
A position at 0,0 is what a receiver gives before its fix, and counts as none.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice, product
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from lls_ingest.defaults import DEFAULT_STATIONS
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.globe import EARTH_RADIUS_KM
from lls_ingest.formats.layout import Integers, Mask, Table

if TYPE_CHECKING:
    from lls_ingest.formats.metadata import StationMetadata

RADIUS_KM = 1.0
NOWHERE = -1
_CUBE_KM = 2 * RADIUS_KM
_STEPS_PER_DEGREE = 10_000
"""The standard gives positions to four decimals."""
_LATITUDE_STEPS = 2**21
_REMEMBERED_POSITIONS = 2**17
_MOST_CLOSE_PAIRS = 20
_NO_FIX_DEGREES = 0.1
"""Around 0,0 there is only sea."""

_Point = tuple[float, ...]


class Station(NamedTuple):
    id: str
    name: str
    longitude: float
    latitude: float
    registered: bool = True

    @classmethod
    def of(cls, record: "StationMetadata") -> Self:
        return cls(record.station_id, record.name, record.longitude, record.latitude)

    @property
    def has_position(self) -> bool:
        return max(abs(self.longitude), abs(self.latitude)) >= _NO_FIX_DEGREES


class _Grid:
    """Points in space, in cubes so wide that a neighbour within the radius lies in one of eight."""

    def __init__(self) -> None:
        self._cubes: defaultdict[_Point, list[tuple[_Point, int]]] = defaultdict(list)

    def add(self, point: _Point, index: int) -> None:
        x, y, z = point
        self._cubes[x // _CUBE_KM, y // _CUBE_KM, z // _CUBE_KM].append((point, index))

    def within_radius(self, point: _Point) -> list[tuple[float, int]]:
        """Distances and indexes, the nearest first."""
        x, y, z = [(axis - RADIUS_KM) // _CUBE_KM for axis in point]
        cubes = filter(None, map(self._cubes.get, product((x, x + 1), (y, y + 1), (z, z + 1))))
        near = [(km, index) for cube in cubes for other, index in cube if (km := math.dist(point, other)) <= RADIUS_KM]
        return sorted(near)


class Locator:
    """A station's index is its place in `stations`, and never changes."""

    def __init__(self, stations: Iterable[Station] = (), limit: int = DEFAULT_STATIONS) -> None:
        self.stations: list[Station] = []
        self.limit = limit
        self._indexes: dict[str, int] = {}
        self._grid = _Grid()
        self._found: dict[int, int] = {}
        self._empty: set[int] = set()
        for station in stations:
            self.add(station)

    def add(self, station: Station) -> int:
        """A second position under a known id is another place where that station has stood."""
        if (index := self._indexes.setdefault(station.id, len(self.stations))) == len(self.stations):
            self.stations.append(station)
        if station.has_position:
            self._grid.add(_in_space(station.longitude, station.latitude), index)
        self._empty.clear()
        return index

    def index_of(self, station_id: str) -> int:
        return self._indexes.get(station_id, NOWHERE)

    def nearest(self, longitude: float, latitude: float) -> int:
        near = self._grid.within_radius(_in_space(longitude, latitude))
        return next((index for _, index in near if self.stations[index].registered), near[0][1]) if near else NOWHERE

    def at(self, longitude: float, latitude: float, *, may_add: bool) -> int:
        """As `locate`, for one real position."""
        east, north = round((longitude + 180) * _STEPS_PER_DEGREE), round((latitude + 90) * _STEPS_PER_DEGREE)
        key = east * _LATITUDE_STEPS + north
        return self._found[key] if key in self._found else self._search(key, may_add)

    def locate(self, frames: Frames, may_add: Mask | bool = True) -> Integers:
        """Each frame's station. `NOWHERE` if it has no position, or a new one that may not be added."""
        positions, lengths = frames.position_runs
        keys, inverse = np.unique(position_keys(positions), return_inverse=True)
        inverse = inverse.repeat(lengths)
        known = self._found.get
        indexes = np.array([known(key, NOWHERE) for key in keys.tolist()], np.int64)
        if len(missed := np.flatnonzero((indexes == NOWHERE) & (keys != NOWHERE))):
            adding = np.zeros(len(keys), bool)
            adding[inverse[np.broadcast_to(may_add, inverse.shape)]] = True
            for at in missed[np.argsort(~adding[missed], kind="stable")].tolist():
                indexes[at] = self._search(int(keys[at]), bool(adding[at]))
        return indexes[inverse]

    def too_close(self) -> list[tuple[Station, Station, float]]:
        """The first pairs of registered stations that a position may not tell apart, with their distance in km."""
        return list(islice(self._close_pairs(), _MOST_CLOSE_PAIRS))

    def _close_pairs(self) -> Iterator[tuple[Station, Station, float]]:
        for index, station in enumerate(self.stations):
            for distance, other in self._grid.within_radius(_in_space(station.longitude, station.latitude)):
                if other > index and station.registered and self.stations[other].registered:
                    yield station, self.stations[other], distance

    def _search(self, key: int, may_add: bool) -> int:
        if len(self._found) + len(self._empty) >= _REMEMBERED_POSITIONS:
            self._found.clear()
            self._empty.clear()
        may_add = may_add and len(self.stations) < self.limit
        if key in self._empty and not may_add:
            return NOWHERE
        east, north = divmod(key, _LATITUDE_STEPS)
        longitude, latitude = round(east / _STEPS_PER_DEGREE - 180, 4), round(north / _STEPS_PER_DEGREE - 90, 4)
        index = self.nearest(longitude, latitude)
        if index == NOWHERE and may_add:
            name = _position_name(longitude, latitude, 2)
            name = _position_name(longitude, latitude, 4) if name in self._indexes else name
            index = self.add(Station(name, name, longitude, latitude, registered=False))
        if index == NOWHERE:
            self._empty.add(key)
        else:
            self._found[key] = index
        return index


def has_position(fields: Table) -> Mask:
    east, north = np.abs(fields["longitude"]), np.abs(fields["latitude"])
    is_real: Mask = (east <= 180) & (north <= 90) & (np.maximum(east, north) >= _NO_FIX_DEGREES)
    return is_real


def km_between(one: tuple[float, float], other: tuple[float, float]) -> float:
    """In a straight line, which is as good as along the ground for places in one region."""
    return math.dist(_in_space(*one), _in_space(*other))


def position_keys(fields: Table) -> Integers:
    longitude, latitude = fields["longitude"], fields["latitude"]
    known = has_position(fields)
    east = np.rint((np.where(known, longitude, 0).astype(np.float64) + 180) * _STEPS_PER_DEGREE)
    north = np.rint((np.where(known, latitude, 0).astype(np.float64) + 90) * _STEPS_PER_DEGREE)
    return np.where(known, (east * _LATITUDE_STEPS + north).astype(np.int64), NOWHERE)


def _position_name(longitude: float, latitude: float, decimals: int) -> str:
    return f"{abs(longitude):.{decimals}f}{'EW'[longitude < 0]}{abs(latitude):.{decimals}f}{'NS'[latitude < 0]}"


def _in_space(longitude: float, latitude: float) -> _Point:
    east, north = math.radians(longitude), math.radians(latitude)
    ring_km = EARTH_RADIUS_KM * math.cos(north)
    return ring_km * math.cos(east), ring_km * math.sin(east), EARTH_RADIUS_KM * math.sin(north)
