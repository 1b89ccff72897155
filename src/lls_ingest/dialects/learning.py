"""Learns a station's checksum rule, where its maker read the standard differently from us.

Four different frames in a row, good but for their checksum, must all fit one other named rule. Rules can
coincide, so all that fit are kept until a frame tells them apart. The configured rule always stays in force,
and `none` is never learned. A set of rules is a bit mask over `REAL_RULES`.
"""

from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lls_ingest.formats.checksum import NO_CHECKSUM, ChecksumRule, fit_masks, mask_of, names_in
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Mask
from lls_ingest.formats.validation import GOOD, Reason, validate
from lls_ingest.ingest.framer import Batch, Rejected, whole_frames
from lls_ingest.stations.locator import DEFAULT_STATIONS, NOWHERE, Locator, Station

FRAMES_TO_LEARN = 4
_MOST_DAMAGE_BETWEEN = 256
"""Damage to a position makes a place that only ever sees that same damage, and so always the same rule. Such
frames come one in thousands of damaged ones, so a streak with that much damage in between is none."""


class LearnedRules(NamedTuple):
    station: Station
    rules: list[str]


class Review(NamedTuple):
    rescued: list[Rejected]
    """Frames rejected in this batch or before, which have turned out to be good."""
    learned: list[LearnedRules]
    has_changed: bool


@dataclass
class _Streak:
    rules: int
    damage_before: int = 0
    pieces: list[Rejected] = field(default_factory=list)


_Evidence = tuple[int, int, int, Rejected | None]
"""A frame's offset, station and fitting rules, and its piece if it was rejected."""


class ChecksumLearner:
    def __init__(self, configured: ChecksumRule, limit: int = DEFAULT_STATIONS) -> None:
        self._configured = configured
        self._limit = limit
        self._damaged = 0
        self.recall([])

    def recall(self, learned: list[LearnedRules]) -> None:
        # Stations of its own: a damaged position makes a place here, and must not make one in the ledger.
        self._locator = Locator(limit=len(learned) + self._limit)
        self._rules = {self._locator.add(entry.station): mask_of(entry.rules) for entry in learned}
        self._streaks: dict[int, _Streak] = {}

    def learned(self) -> list[LearnedRules]:
        return [LearnedRules(self._locator.stations[index], names_in(rules)) for index, rules in self._rules.items()]

    def accepts(self, frames: Frames) -> Mask:
        accepted = self._configured.accepts(frames)
        if self._rules and not accepted.all():
            others = frames.where(~accepted)
            stations, inverse = np.unique(self._locator.locate(others, may_add=False), return_inverse=True)
            rules = np.array([self._rules.get(station, 0) for station in stations.tolist()])
            accepted[~accepted] = (fit_masks(others.rows) & rules[inverse]) != 0
        return accepted

    def review(self, batch: Batch) -> Review:
        """To be called with every batch that was scanned under `accepts`."""
        if len(self._locator.stations) >= self._locator.limit and len(self._rules) < self._limit:
            self.recall(self.learned())
        rules_before, rescued, learned = dict(self._rules), [], []
        for _, station, fitting, piece in sorted(self._evidence(batch), key=itemgetter(0)):
            self._damaged += not fitting
            if fitting & self._rules.get(station, 0):
                self._rules[station] &= fitting
                rescued += [piece] if piece else []
                piece = None
            streak = self._streaks.pop(station, None)
            if not (streak and streak.rules & fitting and self._damaged - streak.damage_before <= _MOST_DAMAGE_BETWEEN):
                streak = _Streak(fitting)
            streak.rules, streak.damage_before = streak.rules & fitting, self._damaged
            if piece and streak.rules and all(piece.raw != other.raw for other in streak.pieces):
                streak.pieces.append(piece)
            if len(streak.pieces) == FRAMES_TO_LEARN:
                self._rules[station] = streak.rules
                rescued += streak.pieces
                learned.append(LearnedRules(self._locator.stations[station], names_in(streak.rules)))
            elif streak.pieces:
                self._streaks[station] = streak
        return Review(rescued, learned, self._rules != rules_before)

    def _evidence(self, batch: Batch) -> list[_Evidence]:
        evidence: list[_Evidence] = []
        watched = {*self._streaks, *(station for station, rules in self._rules.items() if rules.bit_count() > 1)}
        for frames, pieces in whole_frames(each for each in batch.rejected if each.reason is Reason.CHECKSUM):
            masks, is_sound = fit_masks(frames.rows), validate(frames, NO_CHECKSUM) == GOOD
            stations = self._locator.locate(frames, may_add=is_sound & (masks != 0))
            for piece, station, mask in zip(pieces, stations.tolist(), (masks * is_sound).tolist(), strict=True):
                evidence.append((piece.offset, station, 0 if station == NOWHERE else mask, piece))
            watched.update(stations[stations != NOWHERE].tolist())
        for frames, _, offsets in batch.found if watched else ():
            stations = self._locator.locate(frames, may_add=False)
            chosen = np.isin(stations, list(watched))
            columns = (offsets[chosen].tolist(), stations[chosen].tolist(), fit_masks(frames.rows[chosen]).tolist())
            evidence += [(offset, station, mask, None) for offset, station, mask in zip(*columns, strict=True)]
        return evidence
