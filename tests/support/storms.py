"""A simulated day of a network, as the pulses that its stations report. It shares no geometry with the package."""

from dataclasses import dataclass, field

import numpy as np

from lls_ingest.quality.assessment import assess
from lls_ingest.quality.model import DAY_TICKS, PULSE, TICKS_PER_S, Site

LIGHT_KM_PER_S = 299_792.458
KM_PER_DEGREE = np.array([96.5, 110.9])
CENTRE = np.array([110.0, 30.0])

DETECTION = {
    "threshold": lambda km, strength: 0.92 * (strength * 300 > km) * (strength * 15 < km),
    "short": lambda km, strength: 0.95 * (strength * 170 > km),
    "fading": lambda km, strength: np.exp(-km / 350),
    "logistic": lambda km, strength: 0.85 / (1 + (km / (320 * strength**0.5)) ** 5),
    "cut-off": lambda km, strength: 0.8 * (km < 380),
}
"""The chance that a stroke is heard, by its distance and by its strength, of which the median is 1."""


@dataclass(frozen=True)
class Fault:
    late_us: float = 0
    late_from_s: float = 0
    jitter_us: float = 0
    hears: float = 1
    strays: float = 0
    """For each stroke that it hears."""
    turned_deg: float = 0
    is_mirrored: bool = False
    absent_s: tuple[int, int] | None = None


@dataclass(frozen=True)
class Day:
    seed: int = 0
    columns: int = 5
    rows: int = 4
    spacing_km: float = 140
    storms: int = 8
    flashes: int = 60
    """In each storm, with 2.5 strokes each."""
    storm_s: float = 3000
    storm_km: float = 15
    storm_starts_s: tuple[float, float] = (0, 80_000)
    beyond_km: float = 150
    """How far outside the network a storm may be."""
    storm_places_km: tuple[tuple[float, float], ...] = ()
    height_km: float = 0
    detection: str = "threshold"
    slower: float = 0
    scatter_us: float = 0.4
    clock_spread_us: float = 0.1
    sensitivity_spread: float = 0.1
    site_error_deg: float = 0.7
    strays: float = 0.1
    loops: tuple[int, float] | None = (1, 0)
    """The sense in which the loops' angle follows the bearing, and its degrees at north. None leaves the peaks out."""
    faults: dict[int, Fault] = field(default_factory=dict)


def geodesic(site, places):
    """Distance in km by Lambert's formula, and bearing in radians."""
    flattening = 1 / 298.257223563
    here, there = (np.arctan((1 - flattening) * np.tan(np.radians(each))) for each in (site[1], places[:, 1]))
    apart, mean, half = np.radians(places[:, 0] - site[0]), (here + there) / 2, (there - here) / 2
    arc = 2 * np.arcsin(np.sqrt(np.sin(half) ** 2 + np.cos(here) * np.cos(there) * np.sin(apart / 2) ** 2))
    x = (arc - np.sin(arc)) * (np.sin(mean) * np.cos(half) / np.cos(arc / 2)) ** 2
    y = (arc + np.sin(arc)) * (np.cos(mean) * np.sin(half) / np.sin(arc / 2)) ** 2
    north = np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(apart)
    return 6378.137 * (arc - flattening / 2 * (x + y)), np.arctan2(np.sin(apart) * np.cos(there), north)


def simulate(day):
    """The sites, and the pulses in the order of time."""
    rng = np.random.default_rng(day.seed)
    grid = np.array([(column, row) for row in range(day.rows) for column in range(day.columns)], float)
    grid_km = (grid - grid.mean(axis=0) + rng.uniform(-0.25, 0.25, grid.shape)) * day.spacing_km
    extent_km = grid_km.max(axis=0) + day.beyond_km
    centres_km = np.array(day.storm_places_km or rng.uniform(-extent_km, extent_km, (day.storms, 2)))
    storms = [_storm(day, centre_km, rng) for centre_km in centres_km]
    sites, parts = [], []
    for number, site_km in enumerate(grid_km):
        fault, site = day.faults.get(number, Fault()), (CENTRE + site_km / KM_PER_DEGREE).round(4)
        near = [each for each, km in zip(storms, centres_km, strict=True) if np.hypot(*(km - site_km)) < 900]
        parts.append(_pulses(day, fault, site, np.concatenate([np.empty((0, 5)), *near]), rng))
        parts[-1]["station"] = number
        absences = (tuple(each * TICKS_PER_S for each in fault.absent_s),) if fault.absent_s else ()
        sites.append(Site(*site.tolist(), absences))
    pulses = np.concatenate(parts)
    return sites, pulses[np.argsort(pulses["ticks"])]


def _storm(day, centre_km, rng):
    """A row for each stroke: second, longitude, latitude, height and signed strength."""
    flash = np.repeat(np.arange(day.flashes), rng.integers(1, 5, day.flashes))
    seconds = rng.uniform(*day.storm_starts_s) + rng.uniform(0, day.storm_s, day.flashes)[flash]
    places = CENTRE + rng.normal(centre_km, day.storm_km, (day.flashes, 2))[flash] / KM_PER_DEGREE
    strengths = rng.lognormal(0, 0.6, len(flash)) * rng.choice([-1, 1], len(flash), p=[0.8, 0.2])
    heights = day.height_km * rng.uniform(0.5, 1.5, len(flash))
    return np.column_stack([seconds + rng.uniform(0, 0.4, len(flash)), places, heights, strengths])


def _pulses(day, fault, site, strokes, rng):
    km, bearing = geodesic(site, strokes[:, 1:3])
    strength = np.abs(strokes[:, 4]) * rng.lognormal(rng.normal(0, day.sensitivity_spread), 0.15, len(km))
    chance = DETECTION[day.detection](km, strength)
    is_heard = rng.random(len(km)) < chance * fault.hears
    strokes, km, bearing = strokes[is_heard], km[is_heard], bearing[is_heard]
    late_us = rng.normal(rng.normal(0, day.clock_spread_us), np.hypot(day.scatter_us, fault.jitter_us), len(km))
    late_us += fault.late_us * (strokes[:, 0] >= fault.late_from_s)
    seconds = strokes[:, 0] + np.hypot(km, strokes[:, 3]) * (1 + day.slower) / LIGHT_KM_PER_S + late_us / 1e6
    bearing = bearing + np.radians(rng.normal(rng.normal(fault.turned_deg, day.site_error_deg), 1.5, len(km)))
    sense, north_deg = day.loops or (1, np.nan)
    angle = (-sense if fault.is_mirrored else sense) * bearing + np.radians(north_deg)
    peaks = strokes[:, 4] / km * np.exp(1j * angle)

    strays = round(chance.sum() * (day.strays * rng.lognormal(0, 0.3) + fault.strays))
    seconds = np.append(seconds, rng.uniform(0, 86_400, strays))
    peaks = np.append(peaks, np.exp(1j * (rng.uniform(0, 2 * np.pi, strays) + north_deg)))
    pulses = np.zeros(len(seconds), PULSE)
    pulses["ticks"], pulses["north_south"], pulses["east_west"] = np.rint(seconds * TICKS_PER_S), peaks.real, peaks.imag
    start_s, end_s = fault.absent_s or (0, 0)
    return pulses[(pulses["ticks"] >= 0) & (pulses["ticks"] < DAY_TICKS) & ((seconds < start_s) | (seconds >= end_s))]


def reader(pulses):
    ticks = pulses["ticks"].copy()
    return lambda start, end: pulses[slice(*np.searchsorted(ticks, [start, end]))]


def judged(day):
    sites, pulses = simulate(day)
    return assess(sites, reader(pulses))


def findings(quality):
    return {number: [*map(str, each.findings)] for number, each in enumerate(quality.stations) if each.findings}


def varied(seed):
    """A healthy day, with a network, weather and sensors that differ from seed to seed."""
    rng = np.random.default_rng([seed, 1])
    columns, rows = rng.integers(3, 7, 2).tolist()
    start_s = int(rng.integers(0, 60_000))
    return Day(
        seed=seed,
        columns=columns,
        rows=rows,
        spacing_km=rng.choice([25, 80, 140, 180]),
        storms=rng.choice([1, 2, 4, 10]),
        flashes=rng.choice([20, 80, 250]),
        storm_s=rng.choice([2, 600, 3000]),
        storm_km=rng.choice([4, 15, 30]),
        beyond_km=rng.choice([0, 150, 400]),
        height_km=rng.choice([0, 0, 7]),
        detection=list(DETECTION)[seed % len(DETECTION)],
        slower=rng.choice([0, 0.001, 0.004]),
        scatter_us=rng.choice([0.1, 0.4, 1.0]),
        strays=rng.choice([0, 0.1, 0.5]),
        loops=[(1, 0), (-1, 0), (1, 90), (-1, 90), None][rng.integers(5)],
        faults={int(rng.integers(columns * rows)): Fault(absent_s=(start_s, start_s + 25_000))},
    )
