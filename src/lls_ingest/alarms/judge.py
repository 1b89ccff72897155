"""Decides when an alarm is raised and when it ends, by comparing what is found with what has been told.

Only what has been told is kept over a restart, so a change that was still waiting is simply found again. Every wait is
on the steady clock.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from lls_ingest.alarms.notice import MAINTENANCE, OK, UNWATCHED, Notice
from lls_ingest.alarms.topics import FINE, TOPICS, UNDECIDED, Case, Finding, Findings, Topic
from lls_ingest.health.snapshot import Snapshot
from lls_ingest.totals import Totals

_LONGEST_PERIOD_S = 30.0
"""A network that reports rarely is no reason to be slow about a full disk."""
_LOOK_S = 1.5
"""Snapshots come each second, and not exactly."""
_LONGEST_GATHERING_S = 24.0
"""Silence takes 90 s to find, and must be on the phone within 120 s."""
_CALM = (OK, MAINTENANCE, UNDECIDED.state)


@dataclass
class _Spell:
    """A time in which a subject has been in one kind of trouble, with at most a moment's break."""

    state: str
    began_s: float
    seen_s: float


class Judge:
    def __init__(self, raised: Iterable[Notice], *, has_crashed: bool) -> None:
        raised = list(raised)
        self._watches = [
            _Watch(name, topic, {each.subject: each for each in raised if each.topic == name})
            for name, topic in TOPICS.items()
        ]
        self._has_crashed, self._earlier = has_crashed, Totals()

    @property
    def raised(self) -> list[Notice]:
        return [notice for watch in self._watches for notice in watch.raised.values()]

    def look(self, snapshot: Snapshot) -> list[Notice]:
        case, self._earlier = Case(snapshot, self._earlier, self._has_crashed), snapshot.totals
        return [notice for watch in self._watches for notice in watch.look(case)]


class _Watch:
    """One topic's alarms."""

    def __init__(self, name: str, topic: Topic, raised: dict[str, Notice]) -> None:
        self.raised = raised
        self._name, self._topic = name, topic
        self._spells: dict[str, _Spell] = {}
        self._fine_since_s: dict[str, float] = {}
        self._gathering_since_s: float | None = None

    def look(self, case: Case) -> list[Notice]:
        snapshot, found = case.snapshot, self._topic.find(case)
        if found is None:
            return []
        steady_s, period_s = snapshot.steady_s, min(snapshot.settings.health.status_period_s, _LONGEST_PERIOD_S)
        troubles = {subject: each for subject, each in found.items() if each is not FINE and each.state not in _CALM}
        self._follow(found, troubles, steady_s)
        news = {
            subject: each
            for subject, each in troubles.items()
            if self._is_news(subject, each)
            and steady_s - self._spells[subject].began_s >= self._topic.after_periods * period_s
        }
        certain = {each.state for each in news.values() if not each.only_joins}
        ends = self._ends(found, steady_s - self._topic.clear_periods * period_s)
        if not self._is_gathered(bool(certain or ends), steady_s, period_s):
            return []
        notices = [self._raise(subject, each, snapshot) for subject, each in news.items() if each.state in certain]
        notices += [self._end(subject, state, snapshot) for subject, state in ends.items()]
        return sorted(notices, key=lambda notice: (notice.is_end, notice.state != "silent", notice.state))

    def _follow(self, found: Findings, troubles: Findings, steady_s: float) -> None:
        self._spells = {subject: each for subject, each in self._spells.items() if steady_s - each.seen_s < 2 * _LOOK_S}
        for subject, finding in troubles.items():
            spell = self._spells.get(subject)
            began_s = spell.began_s if spell and spell.state == finding.state else steady_s
            self._spells[subject] = _Spell(finding.state, began_s, steady_s)
        self._fine_since_s = {
            subject: self._fine_since_s.get(subject, steady_s) for subject in self.raised if found.get(subject) == FINE
        }

    def _is_news(self, subject: str, finding: Finding) -> bool:
        told = self.raised.get(subject)
        return not told or told.state != finding.state or not set(finding.reasons) <= set(told.reasons)

    def _ends(self, found: Findings, cleared_by_s: float) -> dict[str, str]:
        ends = {subject: OK for subject, since_s in self._fine_since_s.items() if since_s <= cleared_by_s}
        for subject in self.raised:
            if subject not in found:
                ends[subject] = UNWATCHED
            elif found[subject].state == MAINTENANCE:
                ends[subject] = MAINTENANCE
        return ends

    def _is_gathered(self, has_changes: bool, steady_s: float, period_s: float) -> bool:
        periods = self._topic.gather_periods
        wait_s = min(periods * period_s + _LOOK_S, _LONGEST_GATHERING_S) if periods else 0
        since_s = steady_s if self._gathering_since_s is None else self._gathering_since_s
        is_due = has_changes and steady_s - since_s >= wait_s
        self._gathering_since_s = since_s if has_changes and not is_due else None
        return is_due

    def _raise(self, subject: str, finding: Finding, snapshot: Snapshot) -> Notice:
        notice = Notice(
            topic=self._name,
            state=finding.state,
            subject=subject,
            name=finding.name,
            reasons=finding.reasons,
            detail=finding.detail,
            since_s=finding.since_s or _host_time(self._spells[subject].began_s, snapshot),
            at_s=snapshot.now_s,
        )
        told = self.raised.get(subject)
        if told and told.state == notice.state:  # A further reason. Those told stay told, lest two take turns.
            notice = notice.model_copy(update={"since_s": told.since_s})
            reasons = tuple(dict.fromkeys(told.reasons + notice.reasons))
            self.raised[subject] = notice.model_copy(update={"reasons": reasons})
        else:
            self.raised[subject] = notice
        return notice

    def _end(self, subject: str, state: str, snapshot: Snapshot) -> Notice:
        at_s = _host_time(self._fine_since_s.pop(subject, snapshot.steady_s), snapshot)
        return self.raised.pop(subject).model_copy(update={"state": state, "at_s": at_s, "reasons": (), "detail": ""})


def _host_time(steady_s: float, snapshot: Snapshot) -> float:
    """By the clock as it is now, whatever steps it has made since."""
    return max(0.0, snapshot.now_s - (snapshot.steady_s - steady_s))
