"""The pulses that nobody else saw, and how many of them a station's place explains.

Lightning makes lone pulses too. In each ten minutes they are excused if too few neighbours were listening, if a storm
was nearer to this station than to any other, or if they come from one direction to a station at the network's edge.
"""

from dataclasses import dataclass

import numpy as np

from lls_ingest.quality.bearings import loop_angle
from lls_ingest.quality.fitting import PLACE, TIME, Propagation
from lls_ingest.quality.geodesy import distance_km
from lls_ingest.quality.grouping import Coincidences, Strokes
from lls_ingest.quality.model import DAY_TICKS, TICKS_PER_US, Floats, Ints, Mask, Pulses
from lls_ingest.quality.network import Network
from lls_ingest.quality.slices import Slice

_PERIODS = 144
_PERIOD_TICKS = DAY_TICKS // _PERIODS
_SECTORS = 12
_CLOSE_NEIGHBOURS, _MIN_LISTENING = 5, 3
_FEW_OTHERS = 3
_LONG_LEAD_US = 150
_LONE_PER_LEAD = 10
_EDGE_GAP_RAD = np.radians(110)
_RECENT_STROKES = 3
_SAME_STROKE_US = 30
_MIN_LONE = 100
_TIMES_THE_USUAL = 4


@dataclass(frozen=True)
class Loneness:
    pulses: int
    lone: int
    explained: float
    """By its place, and by the interference that most stations have."""
    is_noisy: bool


class Noise:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._pulses, self._leads = np.zeros((2, network.size, _PERIODS), np.int64)
        self._lone = np.zeros((network.size, _PERIODS, _SECTORS + 1), np.int64)
        """By the direction of the loops. The last sector is for pulses without one."""

    def add(self, part: Slice, near: Coincidences, strokes: Strokes, propagation: Propagation) -> None:
        pulses = part.pulses[near.pulses]
        stations, periods = pulses["station"], pulses["ticks"] // _PERIOD_TICKS
        is_inside = (part.start <= pulses["ticks"]) & (pulses["ticks"] < part.end)
        np.add.at(self._pulses, (stations[is_inside], periods[is_inside]), 1)

        others = (near.is_before | near.is_after).sum(axis=1)
        lead_us = np.where(near.is_after, near.delay_us, np.inf).min(axis=1, initial=np.inf)
        is_first = is_inside & (others > 0) & ~near.is_before.any(axis=1)
        leads = is_first & ((others <= _FEW_OTHERS) | (lead_us > _LONG_LEAD_US))
        np.add.at(self._leads, (stations[leads], periods[leads]), 1)

        lone = pulses[is_inside & (others == 0)]
        lone = lone[~self._is_from_afar(lone, strokes, propagation)]
        angle = loop_angle(lone)
        sectors = np.where(np.isnan(angle), _SECTORS, np.floor(angle / np.pi * _SECTORS) % _SECTORS).astype(np.int64)
        np.add.at(self._lone, (lone["station"], lone["ticks"] // _PERIOD_TICKS, sectors), 1)

    def _is_from_afar(self, pulses: Pulses, strokes: Strokes, propagation: Propagation) -> Mask:
        """Whether a pulse fits a stroke that only stations beyond its partners heard."""
        if not len(strokes.ticks):
            return np.zeros(len(pulses), bool)
        order = np.argsort(strokes.ticks)
        latest = np.searchsorted(strokes.ticks[order], pulses["ticks"], side="right")
        recent = order[np.maximum(latest[:, None] - 1 - np.arange(_RECENT_STROKES), 0)]
        sources = strokes.sources[recent]
        way_km = distance_km(sources[..., PLACE] - self._network.points[pulses["station"]][:, None])
        after_us = (pulses["ticks"][:, None] - strokes.ticks[recent]) / TICKS_PER_US - sources[..., TIME]
        fits: Mask = (np.abs(after_us - way_km * propagation.us_per_km) < _SAME_STROKE_US).any(axis=1)
        return fits

    def judge(self, can_hear: Mask, has_bearings: Mask) -> list[Loneness]:
        network = self._network
        stations, starts = np.arange(network.size)[:, None], np.arange(_PERIODS) * _PERIOD_TICKS
        is_present = network.is_present(stations, starts) & network.is_present(stations, starts + _PERIOD_TICKS - 1)
        # Within a period that it was only partly present for, a station listened if it shared a pulse.
        is_listening = (is_present | (self._pulses > self._lone.sum(axis=2))) & can_hear[:, None]
        unexplained = np.array([self._unexplained(each, is_listening, has_bearings[each]) for each in stations[:, 0]])
        pulses, lone = self._pulses.sum(axis=1), self._lone.sum(axis=(1, 2))
        results = []
        for station, partners in enumerate(network.partners[:, 1:]):
            peers = partners[pulses[partners] > 0]
            usual = float(np.median(unexplained[peers])) if len(peers) else 0
            excess = max(float(unexplained[station]) - usual, 0)
            is_noisy = excess > max(_MIN_LONE, (_TIMES_THE_USUAL - 1) * usual, pulses[station] - lone[station])
            results.append(Loneness(int(pulses[station]), int(lone[station]), int(lone[station]) - excess, is_noisy))
        return results

    def _unexplained(self, station: int, is_listening: Mask, has_bearings: bool) -> float:
        partners = self._network.partners[station, 1:]
        lone: Floats = self._lone[station].sum(axis=1).astype(np.float64)
        if has_bearings:
            is_open = _is_at_edge(self._network.partner_bearing_rad[station, 1:], is_listening[partners])
            lone -= _from_storms(self._lone[station, :, :_SECTORS]) * is_open
        lone = np.maximum(lone - _LONE_PER_LEAD * self._leads[station], 0)
        return float(lone[is_listening[partners[:_CLOSE_NEIGHBOURS]].sum(axis=0) >= _MIN_LISTENING].sum())


def _is_at_edge(bearings_rad: Floats, is_listening: Mask) -> Mask:
    """For each period, whether there is a wide gap between the directions of the listening partners."""
    turn = (bearings_rad - bearings_rad[:, None]) % (2 * np.pi)
    is_followed = ((turn > 0) & (turn < _EDGE_GAP_RAD)) @ is_listening
    has_gap: Mask = (is_listening & ~is_followed).any(axis=0)
    return has_gap


def _from_storms(lone: Ints) -> Floats:
    """For each period, the pulses in sectors that stand out from the other sectors and from the rest of the day."""
    floor = np.maximum(np.quantile(lone, 0.25, axis=1)[:, None], np.quantile(lone, 0.25, axis=0))
    excess: Floats = np.where(lone > floor + 3 * np.sqrt(floor + 1), lone - floor, 0).sum(axis=1)
    return excess
