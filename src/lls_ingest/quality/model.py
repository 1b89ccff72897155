"""What goes into the judging of a day, and what comes out.

Stations are numbered from 0. Times are ticks of 0.1 µs since the day began, by each station's own clock.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

TICKS_PER_US = 10
TICKS_PER_S = 10_000_000
DAY_TICKS = 86_400 * TICKS_PER_S

PULSE = np.dtype([("ticks", "<i8"), ("station", "<i4"), ("north_south", "<f4"), ("east_west", "<f4")])
"""One stroke frame, with the peaks of its two magnetic loops. A missing peak is NaN."""

Pulses = NDArray[np.void]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

ReadPulses = Callable[[int, int], Pulses]
"""Gives the pulses with `start <= ticks < end`, in the order of their ticks. The span may reach outside the day.

It is called many times, also for long spans of which little is then used. A view of a memory map serves well.
"""


@dataclass(frozen=True)
class Site:
    longitude: float
    latitude: float
    absences: tuple[tuple[int, int], ...] = ()
    """The spans of ticks in which it was silent or under maintenance. They may overlap."""


class Finding(StrEnum):
    TIMING = "timing"
    DEAF = "deaf"
    NOISY = "noisy"
    ANTENNA = "antenna"


class NotJudged(StrEnum):
    FEW_NEIGHBOURS = "few_neighbours"
    """Too few stations hear what it would hear to place a stroke without it."""
    FEW_STROKES = "few_strokes"
    """Too few strokes were fitted within its reach."""
    ABSENT = "absent"
    """It was silent or under maintenance while the strokes passed."""
    UNCLEAR = "unclear"
    """The stations disagree, and the strokes do not show which are wrong."""


@dataclass(frozen=True)
class Residuals:
    """How late a station's pulses were in one part of the day, with its offset left in."""

    start_s: int
    end_s: int
    count: int
    median_us: float
    scatter_us: float


@dataclass(frozen=True)
class Ring:
    """The strokes that others placed within a band of distances from a station."""

    from_km: float
    to_km: float
    strokes: int
    share: float
    expected_share: float


@dataclass(frozen=True)
class StationQuality:
    """A figure is None where too little stands behind it. Shares are from 0 to 1."""

    pulses: int = 0
    findings: tuple[Finding, ...] = ()
    not_judged: NotJudged | None = None
    """If it is set, there are no findings and no time offset."""
    time_offset_us: float | None = None
    """Positive is late."""
    time_scatter_us: float | None = None
    timed_pulses: int = 0
    share: float | None = None
    """What it heard of `strokes_in_reach`, which the others placed while it was present."""
    expected_share: float | None = None
    strokes_in_reach: int = 0
    lone_share: float | None = None
    """The part of its pulses that nobody else saw: `lone_pulses`."""
    expected_lone_share: float | None = None
    lone_pulses: int = 0
    angle_deg: float | None = None
    """How far its bearings are turned clockwise from those of the network, from -90 to 90."""
    bearings: int = 0
    residuals: tuple[Residuals, ...] = ()
    rings: tuple[Ring, ...] = ()


@dataclass(frozen=True)
class NetworkQuality:
    stations: tuple[StationQuality, ...]
    """In the order of the sites."""
    pulses: int = 0
    strokes: int = 0
    """How many were fitted."""
    pulses_skipped: int = 0
    """Those that came too densely to be grouped."""
    places: tuple[tuple[float, float], ...] = ()
    """Longitude and latitude of at most 2,000 of the strokes, for a map."""
