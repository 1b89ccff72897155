"""Each station's state, and which changes are worth an operator's attention.

The state is always the truth as far as we know it. What is announced lags behind it in two cases: silence
while we have not been listening for long enough, and the recovery of a station that keeps relapsing.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from lls_ingest.formats.globe import Floats
from lls_ingest.formats.layout import Integers, Mask, Table
from lls_ingest.ingest.framer import Sender
from lls_ingest.stations.ledger import Ledger
from lls_ingest.stations.locator import NOWHERE, Locator, Station
from lls_ingest.stations.modems import Modem, Modems
from lls_ingest.stations.rules import REASONS, HealthRules, blank_evidence, weigh
from lls_ingest.stations.states import DEGRADED, OK, SILENT, STATES

FORGET_S = 7 * 86_400
"""An unregistered station that is silent for this long was probably never one."""
_STABLE_PERIODS = _HEARTBEAT_PERIODS = 10

_ALARM = np.dtype(
    [
        ("state", "i1"),
        ("since_s", "f8"),
        ("announced", "i1"),
        ("settled", "i1"),  # The state but for a silence that may be ours, and the host's time when it began.
        ("settled_s", "f8"),
        ("improved_s", "f8"),
        ("relapsed", "?"),
        ("is_known", "?"),
    ],
    align=True,
)


class Change(NamedTuple):
    station: int
    was: str | None
    """`None` for a station heard for the first time ever."""


class SavedState(NamedTuple):
    """What carries a station over a restart."""

    station: Station
    arrived_s: float
    announced: str
    reasons: list[str]
    envelope: str = "none"
    modem: str | None = None
    state: str = "ok"
    since_s: float = math.nan
    observed_s: float = math.nan
    """Of its newest status frame."""
    sender: Sender | None = None


@dataclass(frozen=True)
class Picture:
    """All stations at one moment. Never changed, so any thread may read it."""

    stations: list[Station]
    rows: Table
    states: Integers
    faults: Table
    senders: dict[int, Sender]
    host_clock_offset_s: float | None
    modems: dict[int, Modem]
    modem_only: set[int]
    """Silent stations whose modem is still there."""
    denied: set[int]
    """Silent stations whose frames an allow list turns away."""
    since: Floats
    """When each present state began, in Unix seconds."""
    announced: Integers
    """The states as the log has them: after the damping of flaps, and the grace at a start."""

    def counts(self) -> dict[str, int]:
        return dict(zip(STATES, np.bincount(self.states, minlength=len(STATES)).tolist(), strict=True))

    def reasons(self, index: int) -> list[str]:
        faults = list(compress(REASONS, self.faults[index].tolist()))
        if self.states[index] != SILENT:
            return faults
        silence = "never_heard" if np.isnan(self.rows["arrived_s"][index]) else "no_frames"
        return [
            silence,
            *["sender_denied"] * (index in self.denied),
            *["modem_only"] * (index in self.modem_only),
            *(fault for fault in faults if fault != "no_status"),
        ]


class Monitor:
    def __init__(self, rules: HealthRules, limit: int, steady_s: float, modems: Modems | None = None) -> None:
        self.rules = rules
        self._modems = modems or Modems()
        self.ledger = Ledger(Locator(limit=limit), self._modems, rules.pace)
        self._evidence = blank_evidence(0, steady_s)
        self._alarms = _blank_alarms(0)
        self._assessed_s = self._listening_since_s = steady_s

    def reconfigure(self, rules: HealthRules, limit: int) -> None:
        self.rules, self.ledger.strays.pace, self.ledger.locator.limit = rules, rules.pace, limit

    def recall(self, states: list[SavedState], now_s: float, steady_s: float) -> None:
        """Starts from what was known before a restart, so that no alarm is raised or ended twice."""
        # Earlier releases took 0,0 for a place.
        states = [each for each in states if each.station.registered or each.station.has_position or each.sender]
        self._rearrange([memory.station for memory in states], steady_s)
        for memory in states:
            index, rows = self.ledger.locator.index_of(memory.station.id), self.ledger.rows
            if not np.isnan(memory.arrived_s):
                rows["arrived_s"][index] = memory.arrived_s
                rows["heard_s"][index] = steady_s - max(0.0, now_s - memory.arrived_s)
                self._alarms["is_known"][index] = True
            if not np.isnan(memory.observed_s):
                timing = rows["status_timing"]
                timing["newest_s"][index] = timing["observed_s"][index] = memory.observed_s
                timing["seen_s"][index] = rows["heard_s"][index]
            if memory.sender:
                # As if heard just before the start, so that it has its turn before it is missed.
                heard_s = rows["heard_s"][index] if memory.announced == "silent" else np.nextafter(steady_s, 0)
                self.ledger.strays.recall(memory.station.id, memory.sender, float(heard_s), "no_fix" in memory.reasons)
            if memory.modem:
                self.ledger.modems[index] = self._modems.named(memory.envelope, memory.modem)
            self._alarms["announced"][index] = STATES.index(memory.announced)
            self._alarms["settled"][index] = STATES.index(memory.state)
            self._alarms["settled_s"][index] = memory.since_s
            faults = [reason in memory.reasons for reason in REASONS]
            self._evidence["faults"][index] = faults
            self._evidence["fault_seen_s"][index, faults] = steady_s + self.rules.silent_s

    def saved_states(self) -> list[SavedState]:
        ledger, states = self.ledger, []
        alarms = self._alarms[["announced", "settled", "settled_s"]].tolist()
        columns = (ledger.rows["arrived_s"], ledger.rows["status_timing"]["newest_s"], self._evidence["faults"])
        for index, (alarm, arrived_s, observed_s, faults) in enumerate(
            zip(alarms, *(column.tolist() for column in columns), strict=False)
        ):
            station, modem = ledger.locator.stations[index], ledger.modems.get(index) or Modem()
            announced, state, since_s = alarm
            states.append(
                SavedState(
                    station,
                    arrived_s,
                    STATES[announced],
                    list(compress(REASONS, faults)),
                    modem.envelope,
                    modem.id,
                    STATES[state],
                    since_s,
                    observed_s if observed_s >= 0 else math.nan,
                    ledger.strays.sender_of(station.id),
                )
            )
        return states

    def register(self, registered: list[Station], steady_s: float) -> None:
        """Keeps the unregistered stations that none of these explains, unless they are long silent."""
        explained = Locator(registered)
        is_recent = steady_s - self.ledger.rows["heard_s"] < FORGET_S
        others = [
            station
            for station, recent in zip(self.ledger.locator.stations, is_recent.tolist(), strict=True)
            if recent and not station.registered and explained.nearest(station.longitude, station.latitude) == NOWHERE
        ]
        self._rearrange([*registered, *others], steady_s)

    def excuse(self, steady_s: float) -> None:
        """We are not listening just now, so no silence is the station's fault."""
        self._listening_since_s = steady_s

    def assess(self, now_s: float, steady_s: float) -> tuple[Picture, list[Change]]:
        if ghosts := self.ledger.strays.ghosts(steady_s):
            self._rearrange([each for each in self.ledger.locator.stations if each.id not in ghosts], steady_s, ghosts)
        rows, rules = self.ledger.rows, self.rules
        if missing := len(rows) - len(self._alarms):
            self._evidence = np.concatenate([self._evidence, blank_evidence(missing, steady_s)])
            self._alarms = np.concatenate([self._alarms, _blank_alarms(missing)])
        is_silent = steady_s - rows["heard_s"] > rules.silent_s
        # A station that comes back has three periods again to send a status frame.
        self._evidence["known_since_s"][~is_silent & (self._alarms["state"] == SILENT)] = steady_s
        host_offset_s = weigh(rules, rows, self._evidence, steady_s, steady_s - self._assessed_s)
        self._assessed_s = steady_s
        states = np.where(is_silent, SILENT, np.where(self._evidence["faults"].any(axis=1), DEGRADED, OK))
        changes = self._announce(states, steady_s)
        is_denied = is_silent & (
            rows["denied_s"] > np.maximum(rows["heard_s"], steady_s - _HEARTBEAT_PERIODS * rules.status_period_s)
        )
        stations, senders = list(self.ledger.locator.stations), dict(self.ledger.senders)
        picture = Picture(
            stations,
            rows.copy(),
            states,
            self._evidence["faults"].copy(),
            senders,
            host_offset_s,
            dict(self.ledger.modems),
            self._modem_only(is_silent, steady_s),
            set(np.flatnonzero(is_denied).tolist()),
            self._since(states, now_s),
            self._alarms["announced"].astype(np.int64),
        )
        return picture, changes

    def _since(self, states: Integers, now_s: float) -> Floats:
        """A silence that is never announced, as over a restart, does not end the state before it."""
        alarms = self._alarms
        silent_from_s = np.fmin(now_s, self.ledger.rows["arrived_s"] + self.rules.silent_s)
        began_s = np.where(states == SILENT, silent_from_s, now_s)
        is_excused = (states == SILENT) & (alarms["announced"] != SILENT)
        is_new = (states != alarms["settled"]) & ~is_excused | np.isnan(alarms["settled_s"])
        alarms["settled"][is_new], alarms["settled_s"][is_new] = states[is_new], began_s[is_new]
        return np.where(states == alarms["settled"], alarms["settled_s"], began_s)

    def _modem_only(self, is_silent: Mask, steady_s: float) -> set[int]:
        """A modem that died with its sensor may have had the last word, so it must outlast it by over a period."""
        period_s, heard_s = self.rules.status_period_s, self.ledger.rows["heard_s"]
        return {
            index
            for index in np.flatnonzero(is_silent & np.isfinite(heard_s)).tolist()
            if (modem := self.ledger.modem_of(index))
            and modem.heard_s > max(heard_s[index] + 1.5 * period_s, steady_s - _HEARTBEAT_PERIODS * period_s)
        }

    def _announce(self, states: Integers, steady_s: float) -> list[Change]:
        alarms, stable_s = self._alarms, _STABLE_PERIODS * self.rules.status_period_s
        alarms["since_s"][states != alarms["state"]] = steady_s
        alarms["state"] = states
        is_first = ~alarms["is_known"] & (states != SILENT)
        is_starting = self._is_starting(is_first, steady_s)
        is_first &= ~is_starting
        alarms["is_known"] |= is_first

        listened_s = steady_s - np.maximum(self._evidence["known_since_s"], self._listening_since_s)
        worse = (states > alarms["announced"]) & ((states != SILENT) | (listened_s > self.rules.silent_s))
        worse &= ~is_starting
        better = (states < alarms["announced"]) & (~alarms["relapsed"] | (steady_s - alarms["since_s"] > stable_s))
        alarms["relapsed"][worse] = steady_s - alarms["improved_s"][worse] < stable_s
        alarms["improved_s"][better] = steady_s

        changed = np.flatnonzero(worse | better).tolist()
        changes = [Change(index, None) for index in np.flatnonzero(is_first).tolist()]
        changes += [Change(index, STATES[alarms["announced"][index]]) for index in changed]
        alarms["announced"][changed] = states[changed]
        return changes

    def _is_starting(self, is_new: Mask, steady_s: float) -> Mask:
        """A sensor that has just been switched on has three periods to find its fix, and with that its name."""
        is_starting: Mask = is_new & (steady_s - self._evidence["known_since_s"] <= self.rules.silent_s)
        for index in np.flatnonzero(is_starting).tolist():
            is_starting[index] = not self.ledger.locator.stations[index].has_position
        return is_starting

    def _rearrange(self, stations: Iterable[Station], steady_s: float, heirs: dict[str, str] | None = None) -> None:
        missing = len(self.ledger.rows) - len(self._alarms) + 1
        origins = self.ledger.rearrange(stations, heirs or {})
        self._evidence = np.concatenate([self._evidence, blank_evidence(missing, steady_s)])[origins]
        self._alarms = np.concatenate([self._alarms, _blank_alarms(missing)])[origins]


def _blank_alarms(length: int) -> Table:
    alarms = np.zeros(length, _ALARM)
    alarms["improved_s"], alarms["settled_s"] = -np.inf, np.nan
    return alarms
