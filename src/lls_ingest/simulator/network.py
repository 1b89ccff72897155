"""Invented sensors: where they stand, what they report of themselves, and what they see of a storm."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lls_ingest.defaults import DEFAULT_CHECKSUM
from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.codes import MISSING_TEXT, StrokeType, WorkStatus
from lls_ingest.formats.globe import KM_PER_DEGREE, Floats
from lls_ingest.formats.layout import STATUS, STROKE, ByteOrder, Integers, Layout, Table
from lls_ingest.formats.tables import blank_table, encode_table
from lls_ingest.quality.geodesy import LIGHT_US_PER_KM, bearing_rad, compass, distance_km, point_at
from lls_ingest.quality.model import Finding
from lls_ingest.simulator.faults import SensorFault
from lls_ingest.simulator.weather import Discharge, Weather

MARK = b"SIMULATED"
_CENTRE = np.array([112.0, 31.0])
_SPACING_KM, _LARGEST_RADIUS_KM = 110.0, 1100.0
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_RANGE_KM = 600.0
_VOLTS_PER_KA_AT_100_KM = 0.02
_THRESHOLD_V, _SATURATION_V = 0.08, 10.0
_OVERHEATING_C = 60.0
_TIMING_ERROR_NS = 60.0
_STATUS_VALUES = {  # Typical value, spread between stations, and decimals in table A.2.
    "dop": (1.6, 0.2, 6),
    "crystal_offset_hz": (0.0, 0.4, 1),
    "board_temperature_c": (34.0, 4.0, 1),
    "power_temperature_c": (38.0, 4.0, 1),
    "board_voltage_v": (5.0, 0.05, 1),
    "power_voltage_v": (12.0, 0.2, 1),
    "clock_stability_ns": (25.0, 4.0, 3),
    "threshold": (80.0, 0.0, 1),
    "noise": (12.0, 2.0, 1),
    "ad_slope": (1.0, 0.0, 1),
    "ad_error": (0.2, 0.05, 1),
}


@dataclass(frozen=True)
class Scenario:
    start_s: int
    duration_s: int
    stations: int = 12
    seed: int = 0
    flashes_per_s: float = 2.0
    status_period_s: int = 30
    byte_order: ByteOrder = "little"
    checksum: str = DEFAULT_CHECKSUM
    failing: int = 0
    """The first so many stations overheat and fail their self-test."""
    silent: int = 0
    """The last so many send their first status frame, and nothing after it."""
    time_dialect: str = "standard"
    faults: tuple[SensorFault, ...] = ()


class Emission(NamedTuple):
    unix_ns: int
    station: int
    frame: bytes


class Network:
    """The same scenario always gives the same frames."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        layout_rng, weather_rng, self._rng = np.random.default_rng(scenario.seed).spawn(3)
        self.positions = _lay_out(scenario.stations, layout_rng)
        self._points = point_at(*self.positions.T)
        self._compasses = compass(self._points)
        self._faults = {kind: np.full(scenario.stations, float(kind is Finding.DEAF)) for kind in Finding}
        for fault in scenario.faults:
            self._faults[fault.kind][fault.station] = fault.size
        self.weather = Weather(self.positions, scenario.flashes_per_s, weather_rng)
        self._status_phases = layout_rng.integers(scenario.status_period_s, size=scenario.stations)
        self._typical = {
            name: layout_rng.normal(value, spread, scenario.stations)
            for name, (value, spread, _) in _STATUS_VALUES.items()
        }
        self._working = scenario.stations - scenario.silent
        self._strokes_sent = [0] * scenario.stations

    def emissions(self) -> Iterator[Emission]:
        """Every frame, in the order of time."""
        strokes, seen_by = blank_table(STROKE, 0), np.empty(0, np.int64)
        for elapsed_s in range(self._scenario.duration_s):
            unix_s = self._scenario.start_s + elapsed_s
            sightings = [(strokes, seen_by), *map(self.sightings, self.weather.second(unix_s)), self._strays(unix_s)]
            strokes, seen_by = (np.concatenate(parts) for parts in zip(*sightings, strict=True))
            order = np.argsort(strokes["time_utc"], kind="stable")
            is_due = strokes["time_utc"][order] < np.datetime64(unix_s + 1, "s")
            due, later = order[is_due], order[~is_due]
            reporting = np.flatnonzero(self._status_phases == elapsed_s % self._scenario.status_period_s)
            reporting = reporting[(reporting < self._working) | (elapsed_s < self._scenario.status_period_s)]
            yield from self._emit(STATUS, self._statuses(reporting, unix_s), reporting)
            yield from self._emit(STROKE, self._numbered(strokes[due], seen_by[due]), seen_by[due])
            strokes, seen_by = strokes[later], seen_by[later]

    def sightings(self, discharge: Discharge) -> tuple[Table, Integers]:
        """What each station that detects the stroke measures, and which stations those are."""
        chords = point_at(np.array(discharge.longitude), np.array(discharge.latitude)) - self._points
        distance = distance_km(chords)
        peak = discharge.current_ka * _VOLTS_PER_KA_AT_100_KM * 100 / np.maximum(distance, 1)
        stations = np.flatnonzero(((np.abs(peak) >= _THRESHOLD_V) & (distance <= _RANGE_KM))[: self._working])
        stations = stations[self._rng.random(len(stations)) < self._faults[Finding.DEAF][stations]]
        distance, peak = distance[stations], np.clip(peak[stations], -_SATURATION_V, _SATURATION_V)
        bearing = bearing_rad(self._compasses[stations], chords[stations])
        bearing += np.radians(self._faults[Finding.ANTENNA][stations])
        travel_ns = self._rng.normal(distance * LIGHT_US_PER_KM * 1000, _TIMING_ERROR_NS).astype(np.int64)
        return self._pulses(discharge.unix_ns + travel_ns, discharge.stroke_type, peak, bearing, distance), stations

    def _strays(self, unix_s: int) -> tuple[Table, Integers]:
        """A second's interference: weak pulses from anywhere."""
        stations = np.arange(self._working).repeat(self._rng.poisson(self._faults[Finding.NOISY][: self._working]))
        unix_ns = unix_s * 10**9 + self._rng.integers(10**9, size=len(stations))
        peak, bearing = self._rng.uniform((-4 * _THRESHOLD_V, 0), (-_THRESHOLD_V, 2 * np.pi), (len(stations), 2)).T
        return self._pulses(unix_ns, StrokeType.NEGATIVE_CLOUD, peak, bearing, np.zeros(len(stations))), stations

    def _pulses(self, unix_ns: Integers, kind: StrokeType, peak: Floats, bearing: Floats, distance: Floats) -> Table:
        table = blank_table(STROKE, len(peak))
        table["time_utc"], table["stroke_type"] = unix_ns.astype("M8[ns]"), kind
        table["north_south_peak_v"] = np.round(peak * np.cos(bearing), 6)
        table["east_west_peak_v"] = np.round(peak * np.sin(bearing), 6)
        table["electric_peak_v"] = np.round(peak * self._rng.normal(1, 0.05, len(peak)), 6)
        table["steepest_magnetic_v"] = np.round(peak * self._rng.normal(0.6, 0.05, len(peak)), 6)
        rise = self._rng.normal(35, 4, len(peak)) + distance / 12  # The ground blunts a far wave's edge.
        table["steepest_time_100ns"], table["peak_time_100ns"] = np.round(rise * 0.6), np.round(rise)
        table["zero_crossing_time_100ns"] = np.round(rise + self._rng.normal(280, 30, len(peak)))
        return table

    def _statuses(self, stations: Integers, unix_s: int) -> Table:
        table = blank_table(STATUS, len(stations))
        table["time_utc"], table["work_status"] = np.datetime64(unix_s, "s"), WorkStatus.NORMAL
        for name, (_, spread, decimals) in _STATUS_VALUES.items():
            table[name] = np.round(self._rng.normal(self._typical[name][stations], spread / 5), decimals)
        failing = stations < self._scenario.failing
        table["work_status"][failing] = WorkStatus.ABNORMAL
        table["board_temperature_c"][failing] += _OVERHEATING_C
        return table

    def _numbered(self, strokes: Table, stations: Integers) -> Table:
        for index, station in enumerate(stations.tolist()):
            strokes["number"][index] = self._strokes_sent[station] % 256
            self._strokes_sent[station] += 1
        return strokes

    def _emit(self, layout: Layout, table: Table, stations: Integers) -> Iterator[Emission]:
        if not len(table):
            return
        table["longitude"], table["latitude"] = self.positions[stations].T
        table["reserved"] = MARK.ljust(table.dtype["reserved"].itemsize, MISSING_TEXT)
        scenario, times = self._scenario, table["time_utc"].astype(np.int64)
        ticks = (times + np.rint(self._faults[Finding.TIMING][stations] * 1000).astype(np.int64)) // 100
        if layout is STROKE:
            table["time_utc"], table["subsecond_100ns"] = (ticks * 100).astype("M8[ns]"), ticks % 10**7
        else:
            table["time_utc"] = ((ticks + 10**7 // 2) // 10**7).astype("M8[s]")
        rows = encode_table(layout, table, scenario.byte_order, rule_named(scenario.checksum), scenario.time_dialect)
        yield from map(Emission, times.tolist(), stations.tolist(), map(bytes, rows))


def _lay_out(count: int, rng: np.random.Generator) -> Floats:
    """A sunflower spiral, a little shaken: evenly spread for any count."""
    spacing_km = min(_SPACING_KM, _LARGEST_RADIUS_KM * np.sqrt(np.pi / count))
    index = np.arange(count)
    radius_km, angle = spacing_km * np.sqrt((index + 0.5) / np.pi), index * _GOLDEN_ANGLE
    east_north_km = np.column_stack([np.sin(angle), np.cos(angle)]) * radius_km[:, None]
    east_north_km += rng.uniform(-0.15, 0.15, (count, 2)) * spacing_km
    km_per_degree = KM_PER_DEGREE * np.array([np.cos(np.radians(_CENTRE[1])), 1])
    positions: Floats = np.round(_CENTRE + east_north_km / km_per_degree, 4)
    return positions
