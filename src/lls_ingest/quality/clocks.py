"""Finds all the clocks' offsets together, with the speed of the wave and the usual height.

Only that part of a stroke's residuals is used which no other place or time could explain. So a station cannot hide its
error by pulling the fit, nor push it on to its neighbours. Of the sets of offsets that explain that part, the one with
the fewest wrong stations is taken. Where another station would do as well, neither is blamed.
"""

from dataclasses import dataclass

import numpy as np

from lls_ingest.quality.fitting import HEIGHT2, Propagation, covariance_of, refine, trace
from lls_ingest.quality.geodesy import LIGHT_US_PER_KM
from lls_ingest.quality.grouping import MAX_STATIONS, Strokes, first_members
from lls_ingest.quality.model import TICKS_PER_US, Floats, Ints, Mask
from lls_ingest.quality.network import Network
from lls_ingest.quality.sampling import Rows

FIT = np.dtype(
    [
        ("draw", "f8"),
        ("ticks", "i8"),
        ("source", "f8", 5),
        ("stations", "i4", MAX_STATIONS),
        ("arrival_us", "f4", MAX_STATIONS),
    ]
)
MAD_TO_SIGMA = 1.4826
MIN_OFFSET_US = 2.0
MIN_PULSES = 20
_SIGMAS = 5.0
_CLEARLY_BETTER = 9.0
"""In chi-squared: how much better than any other station the blamed one must explain the residuals."""
_MIN_HEALTHY_SPREAD_US = 0.2
_SPEED_SPREAD = 0.003
_HEIGHT2_SPREAD_KM2 = 100.0
_FREE = 1e-6
"""The prior precision of a clock that may be anywhere."""
_SURELY_FREE_US = 50
_ITERATIONS = 4
_BATCH = 4000


@dataclass(frozen=True)
class Clocks:
    propagation: Propagation
    corrections_us: Floats
    """What to take from each station's times for the best fits."""
    offsets_us: Floats
    """What each station's offset is, if nothing is assumed of it."""
    errors_us: Floats
    is_wrong: Mask
    is_unclear: Mask


@dataclass(frozen=True)
class Misses:
    """For pulses of the sample, how far each is from the fit of the other stations."""

    stations: Ints
    ticks: Ints
    late_us: Floats
    scaled_us: Floats
    """Without the uncertainty of that fit."""


def fits_of(strokes: Strokes, draws: Floats) -> Rows:
    front = first_members(strokes.is_member)
    rows, width = np.zeros(len(draws), FIT), front[1].shape[1]
    rows["draw"], rows["ticks"], rows["source"], rows["stations"] = draws, strokes.ticks, strokes.sources, -1
    rows["stations"][:, :width] = np.where(strokes.is_member, strokes.stations, -1)[front]
    rows["arrival_us"][:, :width] = np.where(strokes.is_member, strokes.arrival_us, 0)[front]
    return rows


def calibrate(network: Network, fits: Rows, applied_us: Floats, propagation: Propagation) -> tuple[Clocks, Misses]:
    """`fits` were made with `applied_us` taken from each station's times. There must be some."""
    fits = fits.copy()
    applied_us = corrections_us = np.rint(applied_us * TICKS_PER_US) / TICKS_PER_US
    for _ in range(_ITERATIONS):
        equations = _Equations(network, propagation)
        for start in range(0, len(fits), _BATCH):
            equations.add(fits[start : start + _BATCH], corrections_us - applied_us)
        clocks = _solve(equations, corrections_us)
        is_settled = np.abs(clocks.corrections_us - corrections_us).max() < 0.1
        is_settled &= clocks.propagation.scatter_us > 0.7 * propagation.scatter_us
        corrections_us, propagation = clocks.corrections_us, clocks.propagation
        if is_settled:
            break
    return clocks, equations.misses()


class _Equations:
    """The normal equations for changes to the offsets, the speed and the height, with the strokes eliminated."""

    def __init__(self, network: Network, propagation: Propagation) -> None:
        self._network, self.propagation = network, propagation
        self.matrix, self.sides = np.zeros((network.size + 2, network.size + 2)), np.zeros(network.size + 2)
        self._misses: list[tuple[Ints, Ints, Floats, Floats]] = []

    def add(self, fits: Rows, change_us: Floats) -> None:
        propagation, size = self.propagation, len(self.sides)
        width = int((fits["stations"] >= 0).sum(axis=1).max())
        used = fits["stations"][:, :width] >= 0
        stations = np.maximum(fits["stations"][:, :width], 0).astype(np.int64)
        points, arrival_us = self._network.points[stations], fits["arrival_us"][:, :width] - change_us[stations]
        fits["source"] = refine(fits["source"], points, arrival_us, used, propagation, steps=2)
        paths = trace(fits["source"], points, propagation)

        # The pull towards the usual height is one more observation, in the last column.
        slopes = np.pad(paths.slopes * used[..., None], ((0, 0), (0, 1), (0, 0)))
        slopes[:, -1, 3] = propagation.height_weight
        too_low = (propagation.height2_km2 - fits["source"][:, HEIGHT2]) * propagation.height_weight
        residuals = np.column_stack([(arrival_us - paths.arrival_us) * used, too_low])
        covariance = covariance_of(paths.slopes, used, propagation)
        unexplained = np.eye(width + 1) - slopes @ covariance @ slopes.mT
        residuals = (unexplained @ residuals[..., None])[..., 0]
        effects = np.zeros((len(fits), width + 1, width + 2))
        effects[:, np.arange(width), np.arange(width)] = used
        effects[:, :-1, -2] = paths.ground_km * used * LIGHT_US_PER_KM
        effects[:, -1, -1] = -propagation.height_weight

        variance = (residuals**2).sum(axis=1) / (used.sum(axis=1) - 3)
        weights = 1 / (1 + variance / (3 * propagation.scatter_us) ** 2) / propagation.scatter_us**2
        weighted = effects.mT * weights[:, None, None]
        index = np.column_stack([stations, np.tile([size - 2, size - 1], (len(fits), 1))])
        cells = index[:, :, None] * size + index[:, None, :]
        np.add.at(self.matrix.ravel(), cells.ravel(), (weighted @ unexplained @ effects).ravel())
        np.add.at(self.sides, index.ravel(), (weighted @ residuals[..., None]).ravel())

        freedom = np.diagonal(unexplained, axis1=1, axis2=2)[:, :-1]
        tells = np.nonzero(used & (freedom > 0.05))
        left, free = residuals[tells], freedom[tells]
        self._misses.append((stations[tells], fits["ticks"][tells[0]], left / free, left / np.sqrt(free)))

    def misses(self) -> Misses:
        return Misses(*(np.concatenate(each) for each in zip(*self._misses, strict=True)))


class _Posterior:
    """What the equations say if the stations in `is_free` may be anywhere, and the others are healthy."""

    def __init__(self, equations: _Equations, now: Floats, spread_us: float, is_free: Mask) -> None:
        self._healthy = 1 / spread_us**2
        self.is_free = is_free.copy()
        self._prior = np.append(np.where(is_free, _FREE, self._healthy), [_SPEED_SPREAD**-2, _HEIGHT2_SPREAD_KM2**-2])
        self._covariance = np.linalg.inv(equations.matrix + np.diag(self._prior))
        # The wide prior of a free clock is centred on its present value, which may be hours.
        self._centre = np.where(np.append(is_free, [False, False]), now, 0)
        self.mean: Floats = now + self._covariance @ (equations.sides - self._prior * (now - self._centre))

    def toggle(self, station: int) -> None:
        """Frees a healthy station, or takes a free one for healthy."""
        prior = self._healthy if self.is_free[station] else _FREE
        change, column = prior - self._prior[station], self._covariance[station].copy()
        pull = change * self.mean[station] + self._prior[station] * self._centre[station]
        self.mean -= column * pull / (1 + change * column[station])
        self._covariance -= np.outer(column, column * change / (1 + change * column[station]))
        self._prior[station], self._centre[station] = prior, 0
        self.is_free[station] ^= True

    def offsets(self) -> tuple[Floats, Floats]:
        """Each station's offset and its standard error, were it free."""
        variance, prior, centre = np.diag(self._covariance)[:-2], self._prior[:-2], self._centre[:-2]
        precision = np.maximum(1 / variance - prior, _FREE)
        return centre + (self.mean[:-2] - centre) / variance / precision, precision**-0.5

    def evidence(self) -> Floats:
        """By how much chi-squared falls when each station is freed."""
        offsets, errors = self.offsets()
        return offsets**2 / (errors**2 + 1 / self._healthy)

    def select(self) -> None:
        """Frees the stations that explain most, one by one, and takes back those that prove needless."""
        for _ in range(len(self.is_free)):
            evidence = self.evidence()
            needless = np.where(self.is_free, evidence, np.inf)
            needed = np.where(self.is_free, 0, evidence)
            if needless.min() < (_SIGMAS - 1) ** 2:
                self.toggle(int(needless.argmin()))
            elif needed.max() > _SIGMAS**2:
                self.toggle(int(needed.argmax()))
            elif not self._swap():
                return

    def _swap(self) -> bool:
        for station in np.flatnonzero(self.is_free).tolist():
            own, others = self.rivals(station)
            if others.max() > own + 1:
                self.toggle(station)
                self.toggle(int(others.argmax()))
                return True
        return False

    def rivals(self, station: int) -> tuple[float, Floats]:
        """The evidence against a free station, and that against each healthy one if the first were healthy."""
        column, change = self._covariance[station], self._healthy - _FREE
        scale = change / (1 + change * column[station])
        mean = (self.mean - column * self.mean[station] * scale)[:-2]
        variance = (np.diag(self._covariance) - column**2 * scale)[:-2]
        evidence = mean**2 / np.maximum(1 / self._healthy - variance, 1e-12)
        return float(evidence[station]), np.where(self.is_free, 0, evidence)


def _solve(equations: _Equations, corrections_us: Floats) -> Clocks:
    before, misses = equations.propagation, equations.misses()
    now = np.append(corrections_us, [before.us_per_km / LIGHT_US_PER_KM - 1, before.height2_km2])
    is_timed = np.bincount(misses.stations, minlength=len(corrections_us)) >= MIN_PULSES
    spread_us = _MIN_HEALTHY_SPREAD_US
    for _ in range(3):
        posterior = _Posterior(equations, now, spread_us, np.abs(corrections_us) > _SURELY_FREE_US)
        posterior.select()
        offsets_us, errors_us = posterior.offsets()
        is_known = is_timed & (errors_us < 5 * spread_us)
        seen_us = MAD_TO_SIGMA * float(np.median(np.abs(offsets_us[is_known]))) if is_known.any() else 0
        if seen_us < 1.5 * spread_us:
            break
        spread_us = min(seen_us, 3 * spread_us)

    is_unclear = np.zeros_like(is_timed)
    for station in np.flatnonzero(posterior.is_free).tolist():
        own, others = posterior.rivals(station)
        is_rival = others > own - _CLEARLY_BETTER
        is_unclear |= is_rival
        is_unclear[station] |= is_rival.any()
    is_wrong = posterior.is_free & is_timed & ~is_unclear & (np.abs(offsets_us) >= MIN_OFFSET_US)
    scatter_us = MAD_TO_SIGMA * float(np.median(np.abs(misses.scaled_us))) if len(misses.ticks) else before.scatter_us
    slowness, height2 = np.clip(posterior.mean[-2:], [-0.02, -50], [0.02, 300]).tolist()
    propagation = Propagation(LIGHT_US_PER_KM * (1 + slowness), height2, min(max(scatter_us, 0.1), 4))
    return Clocks(propagation, posterior.mean[:-2], offsets_us, errors_us, is_wrong, is_unclear)
