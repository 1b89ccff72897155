"""Consumes a JetStream stream into the archive. A message is acknowledged only when all of it is on disk."""

import asyncio
import json
import math
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from functools import partial
from itertools import groupby
from typing import Protocol

import numpy as np
from nats.aio.msg import Msg
from nats.aio.subscription import Subscription
from nats.js import api

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.background.threads import in_thread
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.layout import HEAD_SIZE, STROKE
from lls_ingest.forwarding.nats_connection import CHECK_S, DAY_HEADER, VERSION, VERSION_HEADER, Connection, Mark
from lls_ingest.forwarding.nats_durable import MOST_UNACKNOWLEDGED, NS_PER_S, ConsumerInfo, Durable, Progress
from lls_ingest.forwarding.target import Target
from lls_ingest.ingest.scanner import scan
from lls_ingest.logs.throttle import Throttle
from lls_ingest.settings.forwarding import Nats
from lls_ingest.settings.model import Settings
from lls_ingest.storage.durable import replacing
from lls_ingest.storage.state import load_state, save_state

_BATCH_MESSAGES = 32
_ACKNOWLEDGE_S = 0.1
_UNKNOWN_VERSION = "unknown version"
_NOTHING_MORE = ("404", "408")


class Archiver(Protocol):
    """The daemon's side of consuming. Both may be awaited on any loop."""

    async def take(self, data: bytes, day: date | None) -> None: ...

    async def synced(self) -> None: ...


class Consumer:
    def __init__(self, nats_settings: Nats, settings: Settings, archiver: Archiver) -> None:
        self.target = Target("nats consume", nats_settings.secrets())
        self._archiver = archiver
        self._directory = ArchiveDirectory.of(settings)
        self._min_free_bytes = settings.quarantine.min_free_mib * 2**20
        self._path = self._directory.state / f"consumer-{nats_settings.stream}.{nats_settings.consumer}.json"
        self._saved = load_state(self._path, Progress)
        progress = self._saved.model_copy(deep=True)
        self._durable = Durable(nats_settings, settings.archive.sync_interval_s, progress, self.target)
        self._frames_per_message = 1.0
        self._throttle = Throttle()

    async def run(self, connection: Connection) -> None:
        pull = _Pull(connection, await connection.client.subscribe(connection.client.new_inbox()), self._durable.name)
        info, examined_at = await self._durable.examine(connection), time.monotonic()
        times_made = self._durable.times_made
        replies: list[str] = []
        acknowledging = asyncio.create_task(self._acknowledge(connection, replies))
        try:
            while not acknowledging.done():
                if time.monotonic() - examined_at >= CHECK_S and pull.is_answered:
                    info, examined_at = await self._durable.examine(connection), time.monotonic()
                    if self._durable.times_made != times_made:
                        return  # The acknowledgements that we owe would now name other messages.
                    self.target.totals.lag_frames = round(info.num_pending * self._frames_per_message)
                    self.target.works()
                if len(replies) >= MOST_UNACKNOWLEDGED:
                    await asyncio.sleep(_ACKNOWLEDGE_S)
                elif messages := await pull.next_messages(info):
                    replies += await self._take(connection, info, messages)
            acknowledging.result()
        finally:
            acknowledging.cancel()

    async def _take(self, connection: Connection, info: ConsumerInfo, messages: list[Msg]) -> list[str]:
        """Returns where to acknowledge them."""
        marks = [Mark.of(each.metadata.sequence.stream, each.data, each.headers) for each in messages]
        problems = list(map(_problem_of, messages))
        replies, frames = [], 0
        for data, day in _parcels(messages, problems):
            await self._archiver.take(data, day)
            frames += math.ceil(len(data) / STROKE.size)
        for message, mark, problem in zip(messages, marks, problems, strict=True):
            if not problem or await self._set_aside(message, mark, problem):
                replies.append(message.reply)
        await self._durable.note(connection, info, marks)
        self._frames_per_message = max(frames / len(messages), 1)
        self.target.totals.frames += frames
        self.target.totals.lag_frames = round(messages[-1].metadata.num_pending * self._frames_per_message)
        return replies

    async def _set_aside(self, message: Msg, mark: Mark, problem: str) -> bool:
        """False if it could not be kept. It then stays unacknowledged, and comes again."""
        path = self._directory.quarantine / f"{self._durable.name}.{mark.sequence}.{mark.digest}.message"

        def write() -> None:
            if shutil.disk_usage(self._directory.root).free < self._min_free_bytes:
                raise OSError("the disk has less than quarantine.min_free_mib free")
            with replacing(path) as file:
                head = {"version": 1, "subject": message.subject, "headers": message.headers or {}}
                file.write(json.dumps(head).encode() + b"\n" + message.data)

        try:
            await in_thread(write)
        except OSError as error:
            self._throttle.warning("message_not_kept", problem=problem, file=str(path), error=str(error))
            return False
        self.target.totals.messages_unreadable += 1
        self._throttle.warning("message_unreadable", problem, problem=problem, file=str(path))
        return True

    async def _acknowledge(self, connection: Connection, replies: list[str]) -> None:
        """Our record is saved first, so that the server's is never ahead of it."""
        while True:
            await asyncio.sleep(_ACKNOWLEDGE_S)
            count, progress = len(replies), self._durable.progress.model_copy(deep=True)
            if not count and progress == self._saved:
                continue
            await self._archiver.synced()
            await in_thread(partial(save_state, self._path, progress))
            self._saved = progress
            for reply in replies[:count]:
                connection.check()
                await connection.client.publish(reply)
            del replies[:count]


class _Pull:
    """Pull requests, one at a time. nats-py's `fetch` takes a refusal for an empty stream."""

    def __init__(self, connection: Connection, inbox: Subscription, consumer: str) -> None:
        self._connection = connection
        self._inbox = inbox
        self._subject = f"{api.DEFAULT_PREFIX}.CONSUMER.MSG.NEXT.{consumer}"
        self._awaited = 0

    @property
    def is_answered(self) -> bool:
        return self._awaited <= 0

    async def next_messages(self, info: ConsumerInfo) -> list[Msg]:
        """Those that have come, as soon as there is one. None if the request has expired."""
        if self.is_answered:
            self._awaited = min(_BATCH_MESSAGES, info.config.get("max_batch") or _BATCH_MESSAGES)
            expires_ns = min(int(CHECK_S * NS_PER_S), info.config.get("max_expires", 0) // 2 or NS_PER_S)
            request = json.dumps({"batch": self._awaited, "expires": expires_ns}).encode()
            await self._connection.client.publish(self._subject, request, self._inbox.subject)
        try:
            answers = [await self._inbox.next_msg(2 * CHECK_S)]
        except TimeoutError:
            answers, self._awaited = [], 0
        answers += [await self._inbox.next_msg() for _ in range(self._inbox.pending_msgs)]
        self._connection.check()
        for answer in answers:
            self._awaited = self._awaited - 1 if answer.reply else 0
            status = answer.headers or {}
            if not answer.reply and status.get("Status") not in _NOTHING_MORE:
                raise ConnectionError(f"the server refuses to deliver: {' '.join(status.values())}")
        return [answer for answer in answers if answer.reply]


def _problem_of(message: Msg) -> str | None:
    if (message.headers or {}).get(VERSION_HEADER, VERSION) != VERSION:
        return _UNKNOWN_VERSION
    return None if _is_frames(message.data) else "not frames"


def _parcels(messages: list[Msg], problems: list[str | None]) -> Iterator[tuple[bytes, date | None]]:
    """Neighbours from one file are joined, since a large batch costs less a frame. A damaged one stays alone."""
    pairs = zip(messages, problems, strict=True)
    for (problem, day, _), group in groupby(pairs, lambda pair: (pair[1], _day_of(pair[0]), pair[0].data[:HEAD_SIZE])):
        payloads = [message.data for message, _ in group]
        if not problem:
            yield b"".join(payloads), day
        elif problem != _UNKNOWN_VERSION:
            yield from ((payload, day) for payload in payloads)


def _is_frames(data: bytes) -> bool:
    found = scan(data, np.array([len(data)]), np.array([True]), NO_CHECKSUM).found if data else []
    return sum(frames.rows.size for frames, *_ in found) == len(data)


def _day_of(message: Msg) -> date | None:
    """`None` for another program's messages, which arrive now."""
    with suppress(KeyError, ValueError):
        if (day := date.fromisoformat((message.headers or {})[DAY_HEADER])).year in range(2000, 2100):
            return day
    return None
