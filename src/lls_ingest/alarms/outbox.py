"""One channel's unsent notices, and when it may try again. No I/O: `dispatcher` sends, and keeps this on disk."""

import hashlib
import math
from collections.abc import Iterable

from lls_ingest.alarms.channels.answer import Answer, Outcome
from lls_ingest.alarms.channels.kinds import KINDS
from lls_ingest.alarms.notice import Notice
from lls_ingest.formats.beijing import day_number, timestamp
from lls_ingest.settings.alarms import Alarm
from lls_ingest.totals import AlarmChannelTotals

MOST_WAITING = 10_000
_FIRST_PAUSE_S, _LONGEST_PAUSE_S, _SET_UP_PAUSE_S = 4.0, 60.0, 600.0
_MOST_REFUSALS = 5
"""Then the message is given up, or it would keep every later one from going."""


def destination_of(alarm: Alarm) -> str:
    """Tells channels apart when their names shift, and gives no secret away."""
    facts = (alarm.kind, alarm.url.get_secret_value(), alarm.to, alarm.arguments)
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


class Outbox:
    def __init__(self, name: str, destination: str, waiting: Iterable[Notice], summary_day: int | None = None) -> None:
        self.destination, self.summary_day = destination, summary_day
        self.totals = AlarmChannelTotals(name)
        self.waiting: list[Notice] = []
        self._gap_ends_s = self._pause_ends_s = -math.inf
        self._pause_s, self._refusals = 0.0, 0
        self.add(waiting)

    def add(self, notices: Iterable[Notice]) -> None:
        """At the limit, the oldest make room."""
        self.waiting += notices
        self.totals.dropped += max(0, len(self.waiting) - MOST_WAITING)
        del self.waiting[:-MOST_WAITING]

    def is_due(self, steady_s: float) -> bool:
        return bool(self.waiting) and steady_s >= max(self._gap_ends_s, self._pause_ends_s)

    def end_pause(self) -> None:
        self._pause_ends_s = -math.inf

    def claim_summary(self, alarm: Alarm, now_s: float) -> bool:
        """True once a day. Any other day counts as new, or one wrong date far ahead would end the summaries."""
        day, time = day_number(now_s), timestamp(now_s)[11:16]
        if not alarm.daily_summary or time < alarm.daily_summary or day == self.summary_day:
            return False
        self.summary_day = day
        return True

    def record(self, alarm: Alarm, notices: list[Notice], answer: Answer, steady_s: float) -> None:
        outcome, totals = answer.outcome, self.totals
        self._gap_ends_s = steady_s + KINDS[alarm.kind].gap_s
        totals.error = None if outcome is Outcome.SENT else answer.text
        totals.errors += outcome is not Outcome.SENT
        self._refusals += outcome is Outcome.REFUSED
        if outcome in (Outcome.SENT, Outcome.SENT_TO_SOME):
            totals.sent += 1
            self._remove(notices)
        elif self._refusals >= _MOST_REFUSALS:
            totals.dropped += len(notices)
            self._remove(notices)
        else:
            self._pause_s = min(max(_FIRST_PAUSE_S, 2 * self._pause_s), _LONGEST_PAUSE_S)
            self._pause_ends_s = steady_s + (_SET_UP_PAUSE_S if outcome is Outcome.WRONG_SET_UP else self._pause_s)

    def _remove(self, notices: list[Notice]) -> None:
        gone = set(map(id, notices))
        self.waiting = [notice for notice in self.waiting if id(notice) not in gone]
        self._pause_s, self._refusals = 0.0, 0


def assign(outboxes: Iterable[Outbox], channels: dict[str, Alarm]) -> dict[str, Outbox]:
    """Which of the outboxes goes on as which channel's.

    An outbox follows its destination, since removing `wecom` renames `wecom-2`. Failing that it follows its name, so
    that a corrected URL gets what the wrong one could not.
    """
    free, assigned = list(outboxes), dict[str, Outbox]()
    for by_destination, by_name in ((True, True), (True, False), (False, True)):
        for name, alarm in channels.items():
            fitting = (
                each
                for each in free
                if (not by_destination or each.destination == destination_of(alarm))
                and (not by_name or each.totals.channel == name)
            )
            if name not in assigned and (outbox := next(fitting, None)):
                free.remove(outbox)
                assigned[name] = outbox
    return assigned
