"""Learns a station's checksum rule, where its maker read the standard differently from us.

Enough different frames in a row, good but for their checksum, must all fit one other rule: see `evidence`. Rules
can coincide, so all that fit are kept until enough frames tell them apart. The configured rule always stays in
force, and `none` is never learned. A frame with no position is judged by the stations that its sender has carried.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import itemgetter, or_
from typing import NamedTuple

import numpy as np

from lls_ingest.defaults import DEFAULT_STATIONS
from lls_ingest.dialects.evidence import FRAMES_TO_CHANGE, FRAMES_TO_SETTLE, STATUS_FRAMES, frames_needed
from lls_ingest.dialects.senders import Source, SourceHistory, Sources, lacks_fix
from lls_ingest.formats.checksum import (
    NO_CHECKSUM,
    REAL_MASK,
    ChecksumRule,
    fit_masks,
    fits_any,
    mask_of,
    names_in,
    rules_in,
)
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Integers, Mask
from lls_ingest.formats.masks import is_all
from lls_ingest.formats.validation import GOOD, Reason, validate
from lls_ingest.ingest.framer import Batch, Rejected, whole_frames
from lls_ingest.stations.locator import NOWHERE, Locator, Station

_MOST_DAMAGE_BETWEEN = 256
"""Damage to a position makes a place that only ever sees that same damage, and so always the same rule. Such
frames come one in thousands of a sender's damaged ones, so a streak with that much damage in between is none."""
_MOST_WAITING = 2**16
_UNREAD_BATCHES = 8
_BATCHES_PER_SAMPLE = 32
_LONE_SAMPLES_AT_ONCE = 16
_FEW_SENDERS = 16
_MOST_RULES_WITHOUT_FIX = 4
"""Each one more lets another 1 in 256 damaged frames through."""

_Place = int | Source
"""A station, or the sender of frames that have no position."""


class LearnedRules(NamedTuple):
    station: Station
    rules: list[str]


class Review(NamedTuple):
    rescued: list[Rejected]
    """Frames rejected in this batch or before, which have turned out to be good."""
    learned: list[LearnedRules]
    has_changed: bool


_NO_NEWS = Review([], [], False)


class _Sighting(NamedTuple):
    offset: int
    place: _Place
    source: Source
    fitting: int
    raw: bytes
    piece: Rejected | None


@dataclass(slots=True)
class _Streak:
    rules: int
    frames: dict[bytes, Rejected | None] = field(default_factory=dict)
    history: SourceHistory | None = None
    """That of the latest frame's sender."""
    damage_before: int = 0
    needed: int = STATUS_FRAMES

    def is_stale(self) -> bool:
        return bool(self.history and self.history.damaged - self.damage_before > _MOST_DAMAGE_BETWEEN)


def _shown(rules: int) -> list[str]:
    """Frames with one sum fit a constant too. That a station has no checksum is said only once no real rule is left."""
    return names_in(rules & REAL_MASK or rules)


def _count_before(groups: Integers) -> Integers:
    """For each element, how many earlier ones are equal to it."""
    order = groups.argsort(kind="stable")
    counts = np.empty_like(groups)
    counts[order] = np.arange(len(groups)) - groups[order].searchsorted(groups[order])
    return counts


class ChecksumLearner:
    def __init__(self, configured: ChecksumRule, limit: int = DEFAULT_STATIONS) -> None:
        self._configured, self._configured_mask = configured, mask_of([configured.name])
        self._limit = limit
        self._unread: deque[Batch] = deque(maxlen=_UNREAD_BATCHES)
        self._samples: list[Batch] = []
        self._batches = 0
        self._has_changed = self._has_open_case = False
        self.times_forgotten = 0
        """How often the table of places, or that of waiting frames, was full and was emptied."""
        self.recall([], {})

    def recall(self, learned: list[LearnedRules], hosts: dict[str, str]) -> None:
        """`hosts` has the address that each station was last heard from, by the station's id."""
        # Stations of its own: a damaged position makes a place here, and must not make one in the ledger.
        self._locator = Locator(limit=len(learned) + 2 * self._limit)
        self._rules: dict[_Place, int] = {}
        self._hosts: dict[int, str] = {}
        for station, names in learned:
            if rules := mask_of(names):
                self._rules[index := self._locator.add(station)] = rules
                self._hosts[index] = hosts.get(station.id, "")
        self._ambiguous = {place for place, rules in self._rules.items() if rules.bit_count() > 1}
        self._sources = Sources(self._limit)
        self._rules_by_source: dict[Source, int] = {}
        self._good_in_a_row: dict[_Place, int] = {}
        self._streaks: dict[_Place, _Streak] = {}
        self._narrowing: dict[_Place, _Streak] = {}

    def learned(self) -> list[LearnedRules]:
        return [LearnedRules(self._locator.stations[index], names_in(self._rules[index])) for index in self._hosts]

    def hosts(self) -> dict[str, str]:
        return {self._locator.stations[index].id: host for index, host in self._hosts.items()}

    def rules_at(self, longitude: float, latitude: float) -> list[str]:
        return _shown(self._rules.get(self._locator.nearest(longitude, latitude), 0)) if self._rules else []

    def accepts(self, frames: Frames) -> Mask:
        accepted = self._configured.accepts(frames)
        if self._rules and not is_all(accepted):
            accepted = accepted.copy()
            for rules, chosen in self._by_rules(self._locator.locate(frames, may_add=False), ~accepted):
                accepted[chosen] = fits_any(rules_in(rules), frames.rows[chosen])
        return accepted

    def review(self, batch: Batch) -> Review:
        """To be called with every batch that was scanned under `accepts`."""
        suspects = [piece for piece in batch.rejected if piece.reason is Reason.CHECKSUM]
        self._unread.append(Batch(batch.senders, batch.found, suspects))
        self._batches += 1
        is_urgent = suspects or self._has_open_case or (self._rules and len(batch.senders) <= _FEW_SENDERS)
        # Good frames only show who is settled, and on which link. A sample of them will do.
        if not is_urgent and (self._batches % _BATCHES_PER_SAMPLE or not self._take_sample()):
            return _NO_NEWS
        self._make_room()
        review, self._has_changed = Review([], [], False), False
        for unread in (*self._samples, *self._unread):
            self._rules_by_source.clear()
            for sighting in sorted(self._sightings(unread), key=itemgetter(0)):
                self._weigh(sighting, review)
        self._samples.clear()
        self._unread.clear()
        self._has_open_case = any(len(each.frames) > 1 and any(each.frames.values()) for each in self._streaks.values())
        return review._replace(has_changed=self._has_changed)

    def _take_sample(self) -> bool:
        """Whether the samples are to be weighed now. Lone frames wait for others: a cold cache is most of the cost."""
        self._samples.append(sample := self._unread.pop())
        self._unread.clear()
        return len(self._samples) >= _LONE_SAMPLES_AT_ONCE or sum(len(each.frames) for each in sample.found) > 1

    def _make_room(self) -> None:
        places = max(len(self._locator.stations), len(self._good_in_a_row), len(self._streaks))
        if places >= self._locator.limit or len(self._rules) - len(self._hosts) >= self._limit:
            self.recall(self.learned(), self.hosts())
            self.times_forgotten += 1
        elif sum(len(streak.frames) for streak in self._streaks.values()) > _MOST_WAITING + STATUS_FRAMES * places:
            self._streaks.clear()
            self.times_forgotten += 1

    def _by_rules(self, stations: Integers, among: Mask) -> Iterator[tuple[int, Mask]]:
        """Each set of learned rules, and the frames that it is for."""
        groups: dict[int, list[int]] = {}
        for station in np.unique(stations[among]).tolist():
            groups.setdefault(self._rules.get(station, 0), []).append(station)
        return ((rules, among & np.isin(stations, group)) for rules, group in groups.items() if rules)

    def _sightings(self, batch: Batch) -> Iterator[_Sighting]:
        """The rejected frames, and those of the good ones that can change what we believe."""
        sources = {sender: Source.of(sender) for sender in batch.senders}
        watched: set[_Place] = set()
        for frames, pieces in whole_frames(batch.rejected):
            is_sound, no_fix = validate(frames, NO_CHECKSUM) == GOOD, lacks_fix(frames)
            stations = self._locator.locate(frames, may_add=is_sound & ~no_fix).tolist()
            columns = (pieces, stations, fit_masks(frames.rows), is_sound.tolist(), no_fix.tolist())
            for piece, station, fitting, sound, unplaced in zip(*columns, strict=True):
                watched.add(place := sources[piece.sender] if unplaced else station)
                fitting_if_sound = fitting if sound and place != NOWHERE else 0
                yield _Sighting(piece.offset, place, sources[piece.sender], fitting_if_sound, piece.raw, piece)
        for frames, streams, offsets in batch.found:
            no_fix = lacks_fix(frames)
            stations = np.where(no_fix, NOWHERE, self._locator.locate(frames, may_add=~no_fix))
            pairs, inverse = np.unique((stations + 1) * len(batch.senders) + streams, return_inverse=True)
            origins, wanted = [], []
            for pair in pairs.tolist():
                station, source = pair // len(batch.senders) - 1, sources[batch.senders[pair % len(batch.senders)]]
                origins.append((place := source if station == NOWHERE else station, source))
                is_open = place in watched or place in self._streaks
                wanted.append(len(frames) if is_open else 0 if self._is_settled(place) else FRAMES_TO_SETTLE)
                self._note_sender(place, source)
            matters = _count_before(inverse) < np.array(wanted)[inverse]
            if not len(chosen := np.flatnonzero(matters | self._tell_rules_apart(frames, stations))):
                continue
            rows = frames.rows[chosen]
            found = (offsets[chosen].tolist(), inverse[chosen].tolist(), fit_masks(rows), map(bytes, rows))
            for offset, origin, fitting, raw in zip(*found, strict=True):
                place, source = origins[origin]
                yield _Sighting(offset, place, source, fitting, raw, None)

    def _tell_rules_apart(self, frames: Frames, stations: Integers) -> Mask:
        telling = np.zeros(len(frames), bool)
        for rules, chosen in self._by_rules(stations, ~telling) if self._ambiguous else ():
            if rules.bit_count() > 1:
                rows = frames.rows[chosen]
                telling[chosen] = ~np.all([rule.fits(rows) for rule in rules_in(rules)], axis=0)
        return telling

    def _note_sender(self, place: _Place, source: Source) -> None:
        if isinstance(place, int):
            self._sources[source].stations.add(place)
            if self._hosts.get(place, source.host) != source.host:
                self._hosts[place], self._has_changed = source.host, True

    def _is_settled(self, place: _Place) -> bool:
        return place in self._rules or self._good_in_a_row.get(place, 0) >= FRAMES_TO_SETTLE

    def _rules_of(self, source: Source) -> int:
        """Those of the sender's stations or, if it has shown none yet, of the stations last heard from its host."""
        if source not in self._rules_by_source:
            of_host = (station for station, host in self._hosts.items() if host == source.host)
            sets = {self._rules.get(station, 0) for station in self._sources[source].stations or of_host} - {0}
            self._rules_by_source[source] = reduce(or_, sets, 0) if len(sets) <= _MOST_RULES_WITHOUT_FIX else 0
        return self._rules_by_source[source]

    def _weigh(self, sighting: _Sighting, review: Review) -> None:
        _, place, source, fitting, raw, piece = sighting
        own = self._rules.get(place, 0)
        if piece and isinstance(place, Source):
            own |= self._rules_of(source)
        if piece and fitting & own:
            review.rescued.append(piece)
            piece = None
        if place in self._ambiguous:
            self._narrow(place, fitting & self._rules[place], raw)
        if not (is_settled := self._is_settled(place)):
            self._good_in_a_row[place] = 0 if piece else self._good_in_a_row.get(place, 0) + 1

        history, streak = self._sources[source], self._streaks.pop(place, None)
        fitting &= ~(own | self._configured_mask)
        if not streak or not streak.rules & fitting or streak.is_stale():
            history.damaged += bool(piece and (is_settled or not fitting or (streak and not streak.rules & fitting)))
            if not fitting or (is_settled and not piece):
                return
            streak = _Streak(fitting)
        streak.rules &= fitting
        streak.history, streak.damage_before = history, history.damaged
        if piece or not is_settled:
            streak.frames.setdefault(raw, piece)
        if len(streak.frames) >= STATUS_FRAMES and self._is_proof(streak, place, source):
            self._adopt(place, source, streak, review)
        elif piece or not self._is_settled(place) or any(streak.frames.values()):
            self._streaks[place] = streak

    def _is_proof(self, streak: _Streak, place: _Place, source: Source) -> bool:
        if len(streak.frames) > 2 * FRAMES_TO_CHANGE and len(streak.frames) < streak.needed:
            return False  # So that a long streak is not gone through again for every frame.
        rivals = self._configured_mask | self._rules.get(place, 0)
        is_settled = self._is_settled(place)
        if len(carried := self._sources[source].stations) == 1:  # This place may be that station's, damaged.
            rivals |= self._rules.get(next(iter(carried)), 0) & ~streak.rules
        streak.needed = frames_needed(streak.frames, streak.rules, rivals, is_settled)
        return len(streak.frames) >= streak.needed and any(streak.frames.values())

    def _adopt(self, place: _Place, source: Source, streak: _Streak, review: Review) -> None:
        if isinstance(place, int):
            if place not in self._hosts and len(self._hosts) >= self._limit:
                return
            self._hosts[place] = source.host
            self._note_sender(place, source)
            station = self._locator.stations[place]
        else:
            station = Station(f"no position, from {source.host}", "", 0, 0, registered=False)
        review.learned.append(LearnedRules(station, _shown(streak.rules)))
        self._set_rules(place, streak.rules)
        review.rescued.extend(filter(None, streak.frames.values()))

    def _narrow(self, place: _Place, fitting: int, raw: bytes) -> None:
        if fitting in (0, self._rules[place]):
            return
        streak = self._narrowing.get(place)
        if not streak or not streak.rules & fitting:
            streak = self._narrowing[place] = _Streak(fitting)
        streak.rules &= fitting
        streak.frames[raw] = None
        if len(streak.frames) >= FRAMES_TO_CHANGE:
            self._set_rules(place, streak.rules)

    def _set_rules(self, place: _Place, rules: int) -> None:
        self._rules[place], self._has_changed = rules, True
        self._narrowing.pop(place, None)
        self._rules_by_source.clear()
        self._ambiguous.discard(place)
        if rules.bit_count() > 1:
            self._ambiguous.add(place)
