"""How much of the strokes that others placed each station heard, against what its peers heard of such strokes.

Strokes are alike if they are as far from the station, and were heard as far away by others, which stands for their
strength. No curve is assumed. A station is held to the lower of two shares: that of the peers just nearer, and that of
the peers just further. So nothing is asked of it beyond the range at which anybody else was tried.
"""

from dataclasses import dataclass

import numpy as np

from lls_ingest.quality.model import Floats, Ints, Mask, Ring

MIN_EXPECTED = 30
_EDGES_KM = np.append(0, 5 * 1.12 ** np.arange(52))
_RINGS = len(_EDGES_KM)
_RINGS_IN_A_CLASS = 3
_CLASSES = _RINGS // _RINGS_IN_A_CLASS + 1
_MIN_PEER_STROKES = 10
_MIN_PEER_SHARE = 0.25
_SATURATION_KM = 60
"""Nearer than this a sensor may be overloaded, so peers that are much further say nothing of what it should hear."""
_RINGS_TO_A_CLOSE_PEER = 4
_DEAF_BELOW = 0.55


@dataclass(frozen=True)
class Hearing:
    strokes: int
    heard: int
    expected: float
    at_least: float
    """What the lower of its peers' shares would give."""
    rings: tuple[Ring, ...]

    @property
    def is_deaf(self) -> bool:
        return self.at_least >= MIN_EXPECTED and self.heard + 2 * self.at_least**0.5 < _DEAF_BELOW * self.at_least


class Detection:
    def __init__(self, stations: int) -> None:
        self._strokes, self._heard = np.zeros((2, stations, _CLASSES, _RINGS), np.int64)

    def add(self, stations: Ints, distance_km: Floats, others_reach_km: Floats, is_heard: Mask) -> None:
        cells = (stations * _CLASSES + _ring(others_reach_km) // _RINGS_IN_A_CLASS) * _RINGS + _ring(distance_km)
        np.add.at(self._strokes.ravel(), cells, 1)
        np.add.at(self._heard.ravel(), cells[is_heard], 1)

    def judge(self, is_peer: Mask) -> list[Hearing]:
        """Twice, so that the stations that prove deaf do not lower what is expected of the others."""
        is_deaf = np.array([each.is_deaf for each in self._against(is_peer)])
        return self._against(is_peer & ~is_deaf)

    def _against(self, is_peer: Mask) -> list[Hearing]:
        all_strokes, all_heard = self._strokes[is_peer].sum(axis=0), self._heard[is_peer].sum(axis=0)
        return [
            _compare(strokes, heard, all_strokes - strokes * counts, all_heard - heard * counts)
            for strokes, heard, counts in zip(self._strokes, self._heard, is_peer, strict=True)
        ]


def _ring(distance_km: Floats) -> Ints:
    steps = np.log(np.maximum(distance_km, 1) / _EDGES_KM[1]) / np.log(_EDGES_KM[2] / _EDGES_KM[1])
    rings: Ints = np.clip(steps + 1, 0, _RINGS - 1).astype(np.int64)
    return rings


def _compare(strokes: Ints, heard: Ints, peer_strokes: Ints, peer_heard: Ints) -> Hearing:
    ring = np.arange(_RINGS)
    is_known = peer_strokes >= _MIN_PEER_STROKES
    shares = np.pad(peer_heard / np.maximum(peer_strokes, 1), ((0, 0), (0, 1)))  # No peer: the last column, and 0.
    inner = np.maximum.accumulate(np.where(is_known, ring, -1), axis=1)
    outer = np.minimum.accumulate(np.where(is_known, ring, _RINGS)[:, ::-1], axis=1)[:, ::-1]
    outer = np.pad(outer[:, 1:], ((0, 0), (0, 1)), constant_values=_RINGS)
    needs_no_inner = (_EDGES_KM > _SATURATION_KM) | (outer - ring <= _RINGS_TO_A_CLOSE_PEER)
    inner = np.where((inner < 0) & needs_no_inner, outer, inner)
    nearer, further = np.take_along_axis(shares, inner, axis=1), np.take_along_axis(shares, outer, axis=1)
    lower = np.minimum(nearer, further)
    usual = np.where(is_known, shares[:, :-1], (nearer + further) / 2)
    in_reach = lower >= _MIN_PEER_SHARE
    is_compared = is_known | (lower > 0)
    by_ring = ((each * is_compared).sum(axis=0) for each in (strokes, heard, strokes * usual))
    return Hearing(
        int(strokes[in_reach].sum()),
        int(heard[in_reach].sum()),
        float((strokes * usual)[in_reach].sum()),
        float((strokes * lower)[in_reach].sum()),
        _bands(*by_ring),
    )


def _bands(strokes: Floats, heard: Floats, expected: Floats) -> tuple[Ring, ...]:
    """The rings, a few at a time."""
    bands = []
    for start in range(0, _RINGS - _RINGS_IN_A_CLASS, _RINGS_IN_A_CLASS):
        band = slice(start, start + _RINGS_IN_A_CLASS)
        if count := int(strokes[band].sum()):
            from_km, to_km = (round(float(_EDGES_KM[edge])) for edge in (band.start, band.stop))
            shares = (float(each[band].sum()) / count for each in (heard, expected))
            bands.append(Ring(from_km, to_km, count, *shares))
    return tuple(bands)
