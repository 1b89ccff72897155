"""Groups a slice's pulses into strokes.

A pulse that no near station heard earlier is a seed. The next pulse of each partner, within the light time between the
two, is fitted with it; where they disagree, subsets are tried. The fit then tells when every station around should have
heard the stroke. Each round takes its pulses away, which uncovers the strokes that overlapped them.
"""

from dataclasses import dataclass, fields

import numpy as np

from lls_ingest.quality.fitting import Propagation, covariance_of, first_guess, refine, trace
from lls_ingest.quality.geodesy import LIGHT_US_PER_KM, dot
from lls_ingest.quality.model import TICKS_PER_US, Floats, Ints, Mask, Pulses
from lls_ingest.quality.network import Network, station_time

MIN_STATIONS = 5
"""Three fix a stroke. Two more show that they heard the same one."""
MAX_STATIONS = 16
_NEAR_PARTNERS = 6
_ROUNDS = 3
_SUBSETS = 5
_SLACK_US = 20
_MAX_PLACE_ERROR_KM = 40
_MAX_RANGE_KM = 1200
_FAR = 1 << 62


class Lookup:
    """Finds a station's pulses by time."""

    def __init__(self, pulses: Pulses, among: Ints) -> None:
        keys = station_time(pulses["station"][among], pulses["ticks"][among])
        order = np.argsort(keys)
        self.pulses: Ints = among[order]
        """By station and time. Questions that are asked in this order are answered fastest."""
        self._keys = np.concatenate([[-_FAR], keys[order], [_FAR]])
        self._pulses = np.concatenate([[0], self.pulses, [0]])

    def around(self, stations: Ints, ticks: Ints) -> tuple[Ints, Ints, Ints]:
        """The ticks since the last pulse and until the next, and a position for `pulse`."""
        keys = station_time(stations, ticks)
        after = np.searchsorted(self._keys, keys)
        return keys - self._keys[after - 1], self._keys[after] - keys, after

    def pulse(self, position: Ints) -> Ints:
        return self._pulses[position]


@dataclass(frozen=True)
class Coincidences:
    """For each of some pulses, what each partner heard within the light time between the two."""

    pulses: Ints
    is_before: Mask
    is_after: Mask
    next_pulse: Ints
    delay_us: Floats


def coincidences(network: Network, pulses: Pulses, lookup: Lookup) -> Coincidences:
    stations, ticks = pulses["station"][lookup.pulses], pulses["ticks"][lookup.pulses]
    since, until, after = (each.T for each in lookup.around(network.partners[stations, 1:].T.copy(), ticks))
    window = ((network.partner_km[:, 1:] * LIGHT_US_PER_KM * 1.01 + _SLACK_US) * TICKS_PER_US)[stations]
    return Coincidences(lookup.pulses, since <= window, until <= window, lookup.pulse(after), until / TICKS_PER_US)


@dataclass(frozen=True)
class Strokes:
    """A row for each stroke. The tables have a column for each station around it."""

    ticks: Ints
    """Its seed's time, from which its times in µs count."""
    sources: Floats
    place_error_km: Floats
    stations: Ints
    ground_km: Floats
    predicted_us: Floats
    leverage: Floats
    """The variance of the prediction, over that of a pulse."""
    pulses: Ints
    """The station's pulse that is nearest to the prediction."""
    arrival_us: Floats
    is_member: Mask

    def __getitem__(self, rows: Mask) -> "Strokes":
        return Strokes(*(getattr(self, field.name)[rows] for field in fields(self)))


def first_members(is_member: Mask) -> tuple[Ints, Ints]:
    """An index that brings the members to the front of each row, and keeps as many columns as a fit takes."""
    return np.arange(len(is_member))[:, None], np.argsort(~is_member, axis=1, kind="stable")[:, :MAX_STATIONS]


def group(network: Network, pulses: Pulses, propagation: Propagation) -> tuple[Strokes, Coincidences]:
    everything = Lookup(pulses, np.arange(len(pulses)))
    near = all_near = coincidences(network, pulses, everything)
    is_taken, is_tried = np.zeros((2, len(pulses)), bool)
    rounds = []
    for number in range(_ROUNDS):
        if number:
            near = coincidences(network, pulses, Lookup(pulses, np.flatnonzero(~is_taken & ~is_tried)))
        is_seed = ~near.is_before[:, :_NEAR_PARTNERS].any(axis=1) & (near.is_after.sum(axis=1) >= MIN_STATIONS - 1)
        is_tried[near.pulses[is_seed]] = True
        seeds, sources, covariance = _fit_seeds(network, pulses, near, is_seed, propagation)
        strokes = _extend(network, pulses[seeds], everything, sources, covariance, propagation)
        strokes = strokes[_is_original(strokes, is_taken)]
        is_taken[strokes.pulses[strokes.is_member]] = True
        rounds.append(strokes)
        if not is_seed.any():
            break
    columns = (np.concatenate([getattr(each, field.name) for each in rounds]) for field in fields(Strokes))
    return Strokes(*columns), all_near


def _fit_seeds(
    network: Network, pulses: Pulses, near: Coincidences, is_seed: Mask, propagation: Propagation
) -> tuple[Ints, Floats, Floats]:
    """The seeds with which enough partners agree, their sources, and the covariance of those."""
    seeds = near.pulses[is_seed]
    first = pulses["station"][seeds]
    is_heard = np.pad(near.is_after[is_seed], ((0, 0), (1, 0)), constant_values=True)
    delay_us = np.pad(near.delay_us[is_seed], ((0, 0), (1, 0))) * is_heard
    points, bearing = network.points[network.partners[first]], network.partner_bearing_rad
    plane_km = (np.stack([np.sin(bearing), np.cos(bearing)], axis=-1) * network.partner_km[..., None])[first]
    heard = is_heard.sum(axis=1)
    best, is_agreed = np.zeros((len(seeds), 5)), np.zeros_like(is_heard)
    rng = np.random.default_rng(0)
    rows, used = np.arange(len(seeds)), is_heard
    for attempt in range(1 + _SUBSETS):
        if attempt:
            rows = np.flatnonzero(
                (heard > MIN_STATIONS) & (is_agreed.sum(axis=1) < np.maximum(heard - 2, MIN_STATIONS))
            )
            if not len(rows):
                break
            draw = np.where(is_heard[rows], rng.random(is_heard[rows].shape), 2)
            draw[:, 0] = -1
            used = draw <= np.sort(draw, axis=1)[:, MIN_STATIONS - 1, None]
        sources = first_guess(points[rows, 0], plane_km[rows], delay_us[rows], used, propagation)
        sources = refine(sources, points[rows], delay_us[rows], used, propagation, steps=3)
        miss_us = delay_us[rows] - trace(sources, points[rows], propagation).arrival_us
        agrees = is_heard[rows] & (np.abs(miss_us) < propagation.gate_us)
        is_better = agrees.sum(axis=1) > is_agreed[rows].sum(axis=1)
        best[rows[is_better]], is_agreed[rows[is_better]] = sources[is_better], agrees[is_better]
    kept = is_agreed.sum(axis=1) >= np.maximum(MIN_STATIONS, heard / 2)
    slopes = trace(best[kept], points[kept], propagation).slopes
    return seeds[kept], best[kept], covariance_of(slopes, is_agreed[kept], propagation)


def _extend(
    network: Network, seeds: Pulses, lookup: Lookup, sources: Floats, covariance: Floats, propagation: Propagation
) -> Strokes:
    """Asks every station around, and fits again with those that heard."""
    ticks, stations = seeds["ticks"], network.witnesses[seeds["station"]]
    points = network.points[stations]
    paths = trace(sources, points, propagation)
    predicted = np.rint(paths.arrival_us * TICKS_PER_US).astype(np.int64)
    since, until, after = lookup.around(stations, ticks[:, None] + predicted)
    pulses = lookup.pulse(after - (since < until))
    arrival_us = (predicted + np.where(since < until, -since, until)) / TICKS_PER_US
    widening = np.sqrt(1 + np.clip(dot(paths.slopes @ covariance, paths.slopes), 0, 8))
    is_member = np.abs(arrival_us - paths.arrival_us) < propagation.gate_us * widening

    front = first_members(is_member)
    sources = refine(sources, points[front], arrival_us[front], is_member[front], propagation, steps=2)
    paths = trace(sources, points, propagation)
    is_member = np.abs(arrival_us - paths.arrival_us) < propagation.gate_us
    covariance = covariance_of(paths.slopes[front], is_member[front], propagation)
    error_km = propagation.scatter_us * np.sqrt(np.abs(covariance[:, 0, 0] + covariance[:, 1, 1]))
    leverage = dot(paths.slopes @ covariance, paths.slopes)
    strokes = Strokes(
        ticks, sources, error_km, stations, paths.ground_km, paths.arrival_us, leverage, pulses, arrival_us, is_member
    )
    is_placed = (error_km < _MAX_PLACE_ERROR_KM) & (paths.ground_km[:, 0] < _MAX_RANGE_KM)
    return strokes[is_placed & (is_member.sum(axis=1) >= MIN_STATIONS)]


def _is_original(strokes: Strokes, is_taken: Mask) -> Mask:
    """Of strokes that share more than one pulse, the earlier round's stands, and then the one with more stations."""
    count = len(strokes.ticks)
    rank = strokes.is_member.sum(axis=1) * count + np.arange(count)
    rows, columns = np.nonzero(strokes.is_member)
    members = strokes.pulses[rows, columns]
    owner = np.where(is_taken, _FAR, 0)
    np.maximum.at(owner, members, rank[rows])
    return np.bincount(rows[owner[members] != rank[rows]], minlength=count) <= 1
