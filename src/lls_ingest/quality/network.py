"""Where the stations stand, who their neighbours are, and when each was present."""

from collections.abc import Sequence

import numpy as np

from lls_ingest.quality.geodesy import bearing_rad, compass, distance_km, point_at
from lls_ingest.quality.model import DAY_TICKS, Floats, Ints, Mask, Site

PARTNERS = 12
"""A stroke is first looked for among this many neighbours of the station that heard it first."""
WITNESSES = 48
"""Then this many stations around that one are asked whether they heard it."""


def station_time(stations: Ints, ticks: Ints) -> Ints:
    """A key that sorts by station, then by time. It has room for days on either side."""
    return (stations.astype(np.int64) << 44) + ticks


class Network:
    def __init__(self, sites: Sequence[Site], is_reporting: Mask) -> None:
        self.size = len(sites)
        self.points = point_at(*np.array([(site.longitude, site.latitude) for site in sites]).T)
        self.compasses = compass(self.points)
        witnesses, partners = [], []
        for station, point in enumerate(self.points):
            apart_km = distance_km(self.points - point)
            apart_km[station] = -1
            order = np.argsort(apart_km, kind="stable")
            witnesses.append(order[:WITNESSES].copy())
            others = order[1:][np.argsort(~is_reporting[order[1:]], kind="stable")]
            partners.append(np.append(station, others[:PARTNERS]))
        self.witnesses: Ints = np.array(witnesses)
        self.partners: Ints = np.array(partners)
        """Both begin with the station itself, and go on from the nearest. Partners without pulses come last."""
        chords = self.points[self.partners] - self.points[:, None]
        self.partner_km: Floats = distance_km(chords)
        self.partner_bearing_rad: Floats = bearing_rad(self.compasses[:, None], chords)
        changes = [station_time(np.array(number), _presence(site)) for number, site in enumerate(sites)]
        self._changes = np.concatenate(changes)

    def is_present(self, stations: Ints, ticks: Ints) -> Mask:
        """Nobody is present outside the day."""
        is_odd: Mask = np.searchsorted(self._changes, station_time(stations, ticks), side="right") & 1 == 1
        return is_odd


def _presence(site: Site) -> Ints:
    """The ticks at which a station comes and goes, in turn."""
    changes, since = [], 0
    for start, end in [*sorted(site.absences), (DAY_TICKS, DAY_TICKS)]:
        if since < min(start, DAY_TICKS):
            changes += [since, min(start, DAY_TICKS)]
        since = max(since, end)
    return np.array(changes, np.int64)
