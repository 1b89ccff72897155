"""Finds the station of a frame whose position is missing or unknown, from who sent it and when.

A sensor sends one status frame a period. So such a frame is from the sender's only station, or from the one whose own
frames have stopped. Failing that, a position makes a new station, and a missing one makes a placeholder, which gives
way to the true station when the sensor has its fix. Stations go by id here, since their indexes change.
"""

import math
from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from lls_ingest.ingest.framer import Sender
from lls_ingest.stations.locator import NOWHERE, Locator, Station, km_between
from lls_ingest.stations.timing import Pace

WANDER_KM = 25.0
MOST_PLACEHOLDERS = 256
_SAME_PLACE_KM = 0.1
_SETTLED_FRAMES = 10
_TOGETHER_S = 0.1
_DUE_PERIODS, _OVERDUE_PERIODS, _GONE_PERIODS = 0.75, 1.5, 2.0
_COMPARISONS_PER_ROUND = 20_000
"""Bounds the search among many stations at one address, so that a flood of positions cannot hold up ingest."""
_REMEMBERED = 2**17

Position = tuple[float, float]


class Sighting(NamedTuple):
    sender: Sender
    is_status: bool
    observed_s: float
    arrival_s: float
    steady_s: float


@dataclass
class _Trail:
    """A station's latest status frames."""

    last: Sighting
    """With no arrival time if it is from before a restart."""
    fixed_s: float = -math.inf
    fixes: int = 0
    strays: deque[Position] = field(default_factory=lambda: deque(maxlen=_SETTLED_FRAMES))
    wandered: int = 0
    """Frames in a row that were away from the station."""
    was_early: bool = False
    heir: str | None = None
    """A station at the same address that has found its fix since."""


@dataclass
class _Stream:
    stations: set[str] = field(default_factory=set)
    lost_since_s: float = -math.inf
    lost_s: float = -math.inf
    """Its latest run of frames with no position, and whose they are."""
    lost_by: str | None = None


class Strays:
    def __init__(self, locator: Locator, pace: Pace) -> None:
        self.pace = pace
        self._locator = locator
        self._trails: dict[str, _Trail] = {}
        self._streams: defaultdict[tuple[str, str, int], _Stream] = defaultdict(_Stream)
        """By transport, host and port, which outlast a restart."""
        self._at_host: defaultdict[str, set[str]] = defaultdict(set)
        self._placeholders: set[str] = set()
        self._replaced: dict[str, str] = {}
        self._links = 0
        self._round_s, self._comparisons = -math.inf, 0

    def use(self, locator: Locator, renamed: dict[str, str]) -> None:
        self._locator = locator
        self._placeholders = {station.id for station in locator.stations if not station.has_position}

        def kept(ids: set[str]) -> set[str]:
            return {new for old in ids if locator.index_of(new := renamed.get(old, old)) != NOWHERE}

        self._trails = {new: trail for old, trail in self._trails.items() for new in kept({old})}
        self._at_host = defaultdict(set, {host: now for host, ids in self._at_host.items() if (now := kept(ids))})
        for stream in self._streams.values():
            stream.stations = kept(stream.stations)
        self._replaced.clear()

    def recall(self, station: str, sender: Sender, heard_s: float, lacks_fix: bool) -> None:
        self._carry(sender, station)
        self._heard(station, Sighting(sender, True, -math.inf, -math.inf, heard_s)).wandered = 2 * lacks_fix

    def sender_of(self, station: str) -> Sender | None:
        return self._trails[station].last.sender if station in self._trails else None

    def only_station_of(self, sender: Sender) -> int:
        stations = self._streams[sender[:3]].stations if sender[:3] in self._streams else ()
        return self._locator.index_of(*stations) if len(stations) == 1 else NOWHERE

    def ghosts(self, steady_s: float) -> dict[str, str]:
        """The stations that have turned out to be another one, with that one."""
        gone_s = steady_s - _GONE_PERIODS * self.pace.period_s
        trails = ((each, self._trails[each]) for each in self._placeholders if each in self._trails)
        return {
            each: trail.heir for each, trail in trails if trail.heir and trail.last.steady_s < gone_s
        } | self._replaced

    def note_fix(self, index: int, seen: Sighting) -> None:
        """A frame has come from the station's own position."""
        station = self._locator.stations[index]
        if seen.is_status and (before := self.only_station_of(seen.sender)) not in (NOWHERE, index):
            self._replace_if_ghost(self._locator.stations[before], station, seen)
        self._carry(seen.sender, station.id)
        if seen.is_status:
            trail = self._heard(station.id, seen)
            if seen.steady_s - trail.fixed_s > _OVERDUE_PERIODS * self.pace.period_s:
                for placeholder in self._placeholders & self._at_host[seen.sender.host]:
                    self._trails[placeholder].heir = station.id
            trail.fixed_s, trail.fixes, trail.wandered = seen.steady_s, trail.fixes + 1, 0

    def place(self, position: Position | None, seen: Sighting, may_add: bool) -> tuple[int, bool]:
        """The frame's station, and whether the frame shows that it has no fix."""
        if position is None:
            if (owner := self._without_position(seen, may_add)) and seen.is_status:
                self._heard(owner, seen)
            return self._locator.index_of(owner or ""), True
        if (index := self._locator.at(*position, may_add=False)) == NOWHERE:
            if owner := self._wanderer(position, seen):
                return self._locator.index_of(owner), self._trails[owner].wandered > 1
            index = self._locator.at(*position, may_add=may_add)
        if index != NOWHERE:
            self.note_fix(index, seen)
        return index, False

    def _without_position(self, seen: Sighting, may_add: bool) -> str | None:
        stream = self._stream(seen.sender)
        if len(stream.stations) == 1:
            return next(iter(stream.stations))
        owner = self._trails.get(stream.lost_by or "")
        has_ended = stream.lost_by and (not owner or owner.fixed_s > stream.lost_s)
        if has_ended or seen.steady_s - stream.lost_s > self.pace.silent_s:
            stream.lost_since_s, stream.lost_by = seen.steady_s, None
        stream.lost_s = seen.steady_s
        if seen.is_status and not stream.lost_by:
            stream.lost_by = self._missing_station(stream, seen, may_add)
            if stream.lost_by:
                self._carry(seen.sender, stream.lost_by)
        return stream.lost_by

    def _missing_station(self, stream: _Stream, seen: Sighting, may_add: bool) -> str | None:
        """None also while it is too soon to tell."""
        known = {each: self._trails[each].last for each in self._neighbours(seen)}
        if len(known) < len(self._at_host.get(seen.sender.host, ())):
            return None
        unheard = {each: last.steady_s for each, last in known.items() if last.steady_s < stream.lost_since_s}
        overdue = [each for each in unheard if seen.steady_s - unheard[each] >= _OVERDUE_PERIODS * self.pace.period_s]
        just_stopped = [each for each in overdue if stream.lost_since_s - unheard[each] <= self.pace.silent_s]
        if len(just_stopped) == 1:
            return just_stopped[0]
        if len(overdue) < len(unheard):
            return None
        if placeholders := self._placeholders.intersection(overdue):
            return max(placeholders, key=unheard.__getitem__)
        if len(overdue) == 1 and not stream.stations:
            return overdue[0]
        return self._add_placeholder(seen.sender.host) if may_add else None

    def _add_placeholder(self, host: str) -> str | None:
        if len(self._placeholders) >= MOST_PLACEHOLDERS or len(self._locator.stations) >= self._locator.limit:
            return None
        names = (f"no-fix-{host[:60]}" + f"-{number}" * (number > 1) for number in count(1))
        name = next(name for name in names if self._locator.index_of(name) == NOWHERE)
        self._locator.add(Station(name, name, 0.0, 0.0, registered=False))
        self._placeholders.add(name)
        return name

    def _wanderer(self, position: Position, seen: Sighting) -> str | None:
        only = self.only_station_of(seen.sender)
        station = self._due_nearby(position, seen) if only == NOWHERE else self._locator.stations[only]
        if not station or not station.has_position or not (trail := self._trails.get(station.id)):
            return None
        is_near = self._km_from(station, position) <= WANDER_KM
        if not seen.is_status:
            return station.id if is_near or trail.wandered > 1 else None

        due_s = _DUE_PERIODS * self.pace.period_s
        step_s, pause_s = abs(seen.observed_s - trail.last.observed_s), seen.arrival_s - trail.last.arrival_s
        is_early = step_s < due_s
        visits = sum(km_between(position, stray) <= _SAME_PLACE_KM for stray in trail.strays)
        is_another_sensor = (not step_s and pause_s < _TOGETHER_S) or (visits and (is_early or trail.was_early))
        is_in_turn = not is_early and due_s <= pause_s and (pause_s <= self.pace.silent_s or trail.wandered)
        has_settled = visits >= (_SETTLED_FRAMES if is_near and only != NOWHERE else 1 + is_near)
        if is_another_sensor or has_settled or not (is_near or is_in_turn):
            return None
        self._heard(station.id, seen)
        trail.strays.append(position)
        trail.wandered += 1
        return station.id

    def _due_nearby(self, position: Position, seen: Sighting) -> Station | None:
        """Of the stations at the sender's address, the nearest whose status frame this may be."""
        due_s, due = seen.steady_s - _DUE_PERIODS * self.pace.period_s, []
        for each in self._neighbours(seen):
            trail = self._trails[each]
            if trail.wandered or (seen.is_status and (trail.last.steady_s <= due_s or trail.last.arrival_s < 0)):
                due.append(self._locator.stations[self._locator.index_of(each)])
        nearest = min(due, key=lambda station: self._km_from(station, position), default=None)
        return nearest if nearest and self._km_from(nearest, position) <= WANDER_KM else None

    def _neighbours(self, seen: Sighting) -> set[str]:
        """The stations at the sender's address, or none once this round's comparisons are used up."""
        stations = self._at_host.get(seen.sender.host, set())
        self._comparisons = len(stations) + self._comparisons * (seen.steady_s == self._round_s)
        self._round_s = seen.steady_s
        return stations if self._comparisons <= _COMPARISONS_PER_ROUND else set()

    def _km_from(self, station: Station, position: Position) -> float:
        trail, home = self._trails[station.id], (station.longitude, station.latitude)
        latest = trail.strays[-1] if trail.wandered and trail.strays else home
        return min(km_between(position, home), km_between(position, latest))

    def _replace_if_ghost(self, old: Station, new: Station, seen: Sighting) -> None:
        """The sender's only station so far may be no more than where its sensor first believed itself to be."""
        if old.registered or not (trail := self._trails.get(old.id)):
            return
        is_in_turn = seen.observed_s - trail.last.observed_s >= _DUE_PERIODS * self.pace.period_s
        is_first_guess = trail.fixes == 1 and self._km_from(old, (new.longitude, new.latitude)) <= WANDER_KM
        if not old.has_position or (is_in_turn and (trail.wandered > 1 or is_first_guess)):
            self._replaced[old.id] = new.id
            self._stream(seen.sender).stations.clear()

    def _stream(self, sender: Sender) -> _Stream:
        if len(self._streams) + self._links >= _REMEMBERED:
            self._streams.clear()
            self._links = 0
        return self._streams[sender[:3]]

    def _carry(self, sender: Sender, station: str) -> None:
        if station not in (stations := self._stream(sender).stations):
            stations.add(station)
            self._links += 1

    def _heard(self, station: str, seen: Sighting) -> _Trail:
        trail = self._trails.get(station) or self._trails.setdefault(station, _Trail(seen))
        if (host := trail.last.sender.host) != seen.sender.host:
            self._at_host[host].discard(station)
        self._at_host[seen.sender.host].add(station)
        trail.was_early = 0 < seen.observed_s - trail.last.observed_s < _DUE_PERIODS * self.pace.period_s
        trail.last, trail.heir = seen, None
        return trail
