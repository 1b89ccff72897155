"""The daemon's alarms: judges each snapshot, fills the outboxes and has them sent.

Judging, saving and each channel work on threads of their own, and their results are taken on the event loop. Sending
never waits for saving, since the alarm may be about the disk. After a crash a message can therefore come twice, but
none is missed.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

import structlog

from lls_ingest.alarms.channels.answer import Outcome
from lls_ingest.alarms.channels.kinds import deliver
from lls_ingest.alarms.judge import Judge
from lls_ingest.alarms.notice import Notice
from lls_ingest.alarms.outbox import Outbox, assign, destination_of
from lls_ingest.alarms.saved import SavedAlarms
from lls_ingest.alarms.topics import STATION
from lls_ingest.alarms.wording import is_for_channels, sentence, summary
from lls_ingest.background.supervisor import Supervisor, next_beat
from lls_ingest.background.threads import in_thread
from lls_ingest.health.snapshot import Snapshot
from lls_ingest.logs.throttle import Throttle
from lls_ingest.settings.alarms import Alarm, by_name
from lls_ingest.settings.model import Settings
from lls_ingest.totals import Totals

log = structlog.get_logger()

_TICK_S = 1.0
_ANSWER_PATIENCE_S = 3.0
_SAVING_PATIENCE_S = 1.0
_SETTLING_S = 90.0
"""After a start, the stations' states are not worth a summary until they have had their time to be heard."""


class Record(Protocol):
    def __call__(self, kind: str, station: str | None = None, **facts: object) -> None: ...


class Dispatcher:
    def __init__(
        self, settings: Settings, folder: Path, record: Record, supervisor: Supervisor, clock: Callable[[], float]
    ) -> None:
        self._settings, self._record, self._supervisor, self._clock = settings, record, supervisor, clock
        self._saved, self._is_saved = SavedAlarms(folder), False
        self._raised: list[Notice] = []
        self._outboxes: dict[Outbox, Alarm] = {}
        self._sending: dict[Outbox, asyncio.Task[None]] = {}
        self._snapshots: asyncio.Queue[Snapshot] = asyncio.Queue(maxsize=1)
        self._throttle = Throttle()

    def start(self) -> None:
        raised, outboxes = self._saved.load()
        judge = Judge(raised, has_crashed=self._saved.mark_running())
        self._raised = judge.raised
        self._arrange(outboxes)
        self._supervisor.spawn("judging alarms", self._judge_snapshots(judge))
        self._supervisor.spawn("sending alarms", self._send_until_stopped())
        self._supervisor.chore("saving alarms", _TICK_S, self._save_changes)

    def observe(self, snapshot: Snapshot) -> None:
        with suppress(asyncio.QueueFull):  # The next one will say as much.
            self._snapshots.put_nowait(snapshot)

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings
        self._arrange(list(self._outboxes))

    def measure(self, totals: Totals) -> None:
        totals.alarm_channels = [replace(each.totals, waiting=len(each.waiting)) for each in self._outboxes]

    def _arrange(self, outboxes: list[Outbox]) -> None:
        """A new channel is told of the alarms that are open, so that it hears no end without a beginning."""
        channels = by_name(self._settings.alarm)
        kept, self._outboxes, self._is_saved = assign(outboxes, channels), {}, False
        for name, alarm in channels.items():
            outbox = kept.get(name) or Outbox(name, "", self._raised)
            outbox.totals.channel, outbox.destination = name, destination_of(alarm)
            outbox.end_pause()
            self._outboxes[outbox] = alarm
        for outbox in outboxes:
            if outbox not in self._outboxes and outbox.waiting:
                log.warning("alarm_channel_removed", channel=outbox.totals.channel, unsent=len(outbox.waiting))

    async def _judge_snapshots(self, judge: Judge) -> None:
        while True:
            snapshot = await self._snapshots.get()
            if notices := await in_thread(partial(judge.look, snapshot)):
                self._raised = judge.raised
                self._announce(notices)
            if snapshot.totals.uptime_s > min(_SETTLING_S, snapshot.settings.health.rules().silent_s):
                for outbox, alarm in self._outboxes.items():
                    if outbox.claim_summary(alarm, snapshot.now_s):
                        self._add(outbox, [summary(snapshot, len(self._raised))])
            self._send_what_is_due()

    def _announce(self, notices: list[Notice]) -> None:
        language = self._settings.alarm[0].language if self._settings.alarm else "zh"
        for notice in notices:
            station = notice.subject if notice.topic == STATION else None
            text = sentence(notice, language)
            self._record("alarm", station, name=notice.name or None, topic=notice.topic, state=notice.state, text=text)
        for outbox in self._outboxes:
            self._add(outbox, list(filter(is_for_channels, notices)))
        self._is_saved = False

    def _add(self, outbox: Outbox, notices: list[Notice]) -> None:
        dropped, self._is_saved = outbox.totals.dropped, False
        outbox.add(notices)
        self._log_drops(outbox, dropped, "full")

    async def _send_until_stopped(self) -> None:
        try:
            while True:
                self._send_what_is_due()
                await next_beat(_TICK_S)
        finally:
            await self._finish()

    def _send_what_is_due(self) -> None:
        for outbox in [outbox for outbox, task in self._sending.items() if task.done()]:
            self._sending.pop(outbox).result()
        for outbox, alarm in self._outboxes.items():
            if outbox not in self._sending and outbox.is_due(time.monotonic()):
                self._sending[outbox] = asyncio.create_task(self._send(outbox, alarm))

    async def _send(self, outbox: Outbox, alarm: Alarm) -> None:
        work = partial(deliver, alarm, list(outbox.waiting), self._settings.centre, self._clock())
        notices, answer = await in_thread(work)
        name, dropped, waiting = outbox.totals.channel, outbox.totals.dropped, len(outbox.waiting)
        outbox.record(alarm, notices, answer, time.monotonic())
        if self._outboxes.get(outbox) != alarm:  # The answer was to settings that a reload has replaced.
            outbox.end_pause()
        self._is_saved &= len(outbox.waiting) == waiting
        if answer.outcome is Outcome.SENT:
            log.info("alarm_sent", channel=name, alarms=len(notices), waiting=len(outbox.waiting))
        else:
            self._throttle.warning("alarm_failed", name, channel=name, error=answer.text, waiting=len(outbox.waiting))
        self._log_drops(outbox, dropped, "refused")

    def _log_drops(self, outbox: Outbox, before: int, reason: str) -> None:
        if count := outbox.totals.dropped - before:
            name = outbox.totals.channel
            self._throttle.warning("alarms_dropped", (name, reason), channel=name, alarms=count, reason=reason)

    async def _save_changes(self) -> None:
        if not self._is_saved:
            self._is_saved = True
            try:
                await in_thread(self._saved.saving(self._raised, self._outboxes))
            except BaseException:
                self._is_saved = False
                raise

    async def _finish(self) -> None:
        """A message on its way gets a moment for its answer, or the next process would send it again."""
        if self._sending:
            _, late = await asyncio.wait(self._sending.values(), timeout=_ANSWER_PATIENCE_S)
            for task in late:
                task.cancel()
        jobs = [self._saved.saving(self._raised, self._outboxes)]
        jobs += [] if self._supervisor.failed else [self._saved.mark_stopped]
        with suppress(TimeoutError):
            async with asyncio.timeout(_SAVING_PATIENCE_S):
                for error in filter(None, await asyncio.gather(*map(in_thread, jobs), return_exceptions=True)):
                    log.warning("chore_failed", chore="saving alarms", error=str(error))
