"""One pass over the day. All that it keeps is bounded by the number of stations."""

import numpy as np

from lls_ingest.quality.bearings import Bearings, loop_angle
from lls_ingest.quality.clocks import FIT, fits_of
from lls_ingest.quality.detection import Detection
from lls_ingest.quality.fitting import PLACE, Propagation
from lls_ingest.quality.geodesy import bearing_rad
from lls_ingest.quality.grouping import MIN_STATIONS, Strokes, group
from lls_ingest.quality.model import TICKS_PER_US, Floats, Ints, Mask, Pulses
from lls_ingest.quality.network import Network
from lls_ingest.quality.noise import Noise
from lls_ingest.quality.sampling import Sample
from lls_ingest.quality.shifts import MISSED
from lls_ingest.quality.slices import Slice

_FITS_EACH = 500
_MISSED_EACH = 200
_PLACES = 2000
_PLACE = np.dtype([("draw", "f8"), ("stations", "i4", (1,)), ("point", "f8", 3)])
_HEARD_WITHIN_US = 50
"""Wider than the gate, so that a clock that wanders does not pass for deafness."""
_MISS_STEP_US = 0.25
_MAX_BEARING_ERROR_RAD = np.radians(2)
_MIN_BEARING_KM = 10


class Survey:
    def __init__(self, network: Network, corrections_us: Floats, propagation: Propagation) -> None:
        self._network, self._propagation = network, propagation
        self._corrections = np.rint(corrections_us * TICKS_PER_US).astype(np.int64)
        self._rng = np.random.default_rng(0)
        self.strokes = 0
        self.fits, self.missed = Sample(FIT, network.size, _FITS_EACH), Sample(MISSED, network.size, _MISSED_EACH)
        self.places = Sample(_PLACE, 1, _PLACES)
        self.detection, self.noise, self.bearings = Detection(network.size), Noise(network), Bearings(network.size)
        self.pulses, self.grouped, self.strokes_missed, self.strokes_absent = np.zeros((4, network.size), np.int64)
        self._misses = np.zeros((network.size, int(_HEARD_WITHIN_US / _MISS_STEP_US) + 1), np.int64)

    def add(self, part: Slice) -> None:
        strokes, near = group(self._network, part.pulses, self._propagation)
        self.noise.add(part, near, strokes, self._propagation)
        strokes = strokes[(part.start <= strokes.ticks) & (strokes.ticks < part.end)]
        self.strokes += len(strokes.ticks)
        self.pulses += self._count(part.pulses["station"])
        self.grouped += self._count(strokes.stations[strokes.is_member])
        draws = self._rng.random(len(strokes.ticks))
        self.fits.add(fits_of(strokes, draws))
        places = np.zeros(len(draws), _PLACE)
        places["draw"], places["point"] = draws, strokes.sources[:, PLACE]
        self.places.add(places)
        self._add_witnesses(strokes)
        self._add_bearings(strokes, part.pulses)

    def typical_miss_us(self, at_least: int) -> Floats:
        """The median distance of each station's pulses from their predicted times, in the gate or not."""
        below = self._misses.cumsum(axis=1)
        median = ((below < below[:, -1:] / 2).sum(axis=1) + 0.5) * _MISS_STEP_US
        return np.where(below[:, -1] >= at_least, median, np.nan)

    def _count(self, stations: Ints) -> Ints:
        return np.bincount(stations, minlength=self._network.size)

    def _add_witnesses(self, strokes: Strokes) -> None:
        """Counts, for each station, the strokes that would have been fitted without it."""
        network, stations, is_member = self._network, strokes.stations, strokes.is_member
        member_km = strokes.ground_km * is_member
        second_km, furthest_km = np.sort(member_km, axis=1)[:, -2:].T[..., None]
        reach_km = np.where(member_km == furthest_km, second_km, furthest_km)
        ticks = strokes.ticks[:, None] + np.rint(strokes.predicted_us * TICKS_PER_US).astype(np.int64)
        own_ticks = ticks + self._corrections[stations]
        is_present = network.is_present(stations, own_ticks)
        is_fair = is_member.sum(axis=1, keepdims=True) - is_member >= MIN_STATIONS
        is_near = strokes.ground_km < 1.25 * reach_km + 30
        self.strokes_absent += self._count(stations[is_fair & is_near & ~is_present])

        miss_us = np.abs(strokes.arrival_us - strokes.predicted_us)
        is_heard, counts = miss_us < _HEARD_WITHIN_US, is_fair & is_present
        self.detection.add(stations[counts], strokes.ground_km[counts], reach_km[counts], is_heard[counts])
        is_timed: Mask = counts & is_heard & (strokes.leverage < 2)
        np.add.at(self._misses, (stations[is_timed], (miss_us[is_timed] / _MISS_STEP_US).astype(np.int64)), 1)

        # Absences are left out of this, since they too may have been read from a clock that is hours off.
        is_missed = is_near & ~is_member
        self.strokes_missed += self._count(stations[is_missed])
        missed = np.zeros(is_missed.sum(), MISSED)
        missed["stations"][:, 0], missed["ticks"] = stations[is_missed], own_ticks[is_missed]
        missed["draw"] = self._rng.random(len(missed)) * np.maximum(strokes.leverage[is_missed], 2)
        self.missed.add(missed)

    def _add_bearings(self, strokes: Strokes, pulses: Pulses) -> None:
        nearest_km = np.maximum(strokes.place_error_km / _MAX_BEARING_ERROR_RAD, _MIN_BEARING_KM)
        rows, columns = np.nonzero(strokes.is_member & (strokes.ground_km > nearest_km[:, None]))
        stations = strokes.stations[rows, columns]
        chords = strokes.sources[rows, PLACE] - self._network.points[stations]
        true_rad = bearing_rad(self._network.compasses[stations], chords)
        self.bearings.add(stations, loop_angle(pulses[strokes.pulses[rows, columns]]), true_rad)
