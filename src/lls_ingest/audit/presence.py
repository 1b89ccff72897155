"""When each station was heard in a day, and where it stood by its own GPS.

A registry may be a kilometre out, which is 3 µs, so its positions are not used. Seconds count from the day's start.
"""

import numpy as np

from lls_ingest.formats.beijing import DAY_S
from lls_ingest.formats.globe import distance_km
from lls_ingest.formats.layout import Integers, Mask, Table
from lls_ingest.quality.model import TICKS_PER_S, Site

_HEARD_STEP_S, _PLACE_STEP_S = 10, 900
_MOVED_KM = 0.3
"""Farther from its usual place, its times would be wrong by a microsecond."""


class Presence:
    def __init__(self, most_stations: int) -> None:
        # Rows that are never written take no memory.
        self._heard = np.zeros((most_stations, DAY_S // _HEARD_STEP_S), bool)
        self._places = np.zeros((most_stations, DAY_S // _PLACE_STEP_S, 2), np.float32)

    def note(self, stations: Integers, seconds: Integers, fields: Table) -> None:
        """Frames of either kind show that a station is there."""
        today = np.flatnonzero((seconds >= 0) & (seconds < DAY_S))
        stations, seconds = stations[today], seconds[today]
        self._heard[stations, seconds // _HEARD_STEP_S] = True
        for axis, name in enumerate(("longitude", "latitude")):
            self._places[stations, seconds // _PLACE_STEP_S, axis] = fields[name][today]

    def has_heard(self, station: int) -> bool:
        return bool(self._heard[station].any())

    def site(self, station: int, silent_s: float, maintenance: list[tuple[float, float]]) -> Site | None:
        """`None` if it was not heard. It is absent while silent, under maintenance, or away from its usual place."""
        if not self.has_heard(station):
            return None
        places = self._places[station].astype(np.float64)
        is_known = places.any(axis=1)
        usual = np.median(places[is_known], axis=0)
        spans = [span for span in _spans(~self._heard[station], _HEARD_STEP_S) if span[1] - span[0] >= silent_s]
        spans += _spans(is_known & (distance_km(places, usual) > _MOVED_KM), _PLACE_STEP_S) + maintenance
        absences = tuple((round(start_s * TICKS_PER_S), round(end_s * TICKS_PER_S)) for start_s, end_s in sorted(spans))
        return Site(float(usual[0]), float(usual[1]), absences)


def _spans(marks: Mask, step_s: int) -> list[tuple[float, float]]:
    edges = (np.flatnonzero(np.diff(marks, prepend=False, append=False)) * step_s).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
