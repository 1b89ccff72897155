"""Publishes the archive to a JetStream stream, and consumes one into it, on a thread and loop of its own.

A message is whole frames of one daily file, on the subject `PREFIX.KIND.CENTRE`, with that file's day in a
header. A position moves, and a message is acknowledged, only when the next holder has the frames on disk.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from datetime import date
from typing import Any, Protocol

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext, api
from nats.js.errors import NotFoundError

from lls_ingest.archive.follower import POLL_S, Delivery
from lls_ingest.formats.beijing import DAY_S
from lls_ingest.formats.layout import STROKE
from lls_ingest.forwarding.nats_login import explained, login_options
from lls_ingest.forwarding.source import Source
from lls_ingest.forwarding.target import Target
from lls_ingest.settings.forwarding import Nats
from lls_ingest.settings.model import Settings

VERSION_HEADER, DAY_HEADER, VERSION = "Lls-Version", "Lls-Day", "1"
_FRAMES_PER_MESSAGE = 700
"""Under 64 KiB, and so under any server's likely max_payload."""
_MESSAGES_IN_FLIGHT = 32
_TIMEOUT_S = 3.0
_CLOSE_S = 0.5
_FETCH_S = 1.0
_ACK_WAIT_S = 10.0
_MOST_UNACKNOWLEDGED = 1024


class Archiver(Protocol):
    """The daemon's side of consuming. Both may be awaited on any loop."""

    async def take(self, data: bytes, day: date | None) -> None: ...

    async def synced(self) -> None: ...


class JetStreamLink:
    def __init__(self, nats_settings: Nats, settings: Settings, archiver: Archiver) -> None:
        self._settings = nats_settings
        self._archiver = archiver
        self._stopping: Future[None] = Future()
        self._sessions: dict[Target, Callable[[JetStreamContext, Target], Awaitable[None]]] = {}
        self.sources: list[Source] = []
        if nats_settings.publish:
            self.sources.append(Source(f"nats-{nats_settings.stream}", settings))
            self._sessions[Target("nats publish", nats_settings.secrets())] = self._publish
        if nats_settings.consume:
            self._sessions[Target("nats consume", nats_settings.secrets())] = self._consume
        self.targets = list(self._sessions)

    def stop(self) -> None:
        self._stopping.set_result(None)

    def run(self) -> None:
        try:
            asyncio.run(self._run())
        finally:
            for source in self.sources:
                source.close()

    async def _run(self) -> None:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(self._keep_trying(target)) for target in self.targets]
            await asyncio.shield(asyncio.wrap_future(self._stopping))
            for task in tasks:
                task.cancel()

    async def _keep_trying(self, target: Target) -> None:
        """One way back from every failure: a new connection, from the last acknowledged place."""
        while not self._stopping.done():
            try:
                async with self._connected() as jetstream:
                    await self._ensure_stream(jetstream)
                    await self._sessions[target](jetstream, target)
            except Exception as error:  # noqa: BLE001 - nats-py raises many kinds, and none may stop ingest.
                pause_s = target.failed(error)
                if self._sessions[target] == self._publish:
                    self.sources[0].rewind(target)
                await asyncio.sleep(pause_s)

    @asynccontextmanager
    async def _connected(self) -> AsyncIterator[JetStreamContext]:
        client, errors = Client(), list[Exception]()

        async def note(error: Exception) -> None:
            errors[:] = [error]

        try:
            try:
                await client.connect(error_cb=note, **_connection_options(self._settings))
            except nats.errors.NoServersError as error:
                raise explained(errors[0]) if errors else error from None
            yield client.jetstream(timeout=_TIMEOUT_S)
        finally:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), _CLOSE_S)

    async def _ensure_stream(self, jetstream: JetStreamContext) -> None:
        """A stream that exists is its operator's, and stays as it is."""
        settings = self._settings
        try:
            await jetstream.stream_info(settings.stream)
        except NotFoundError:
            await jetstream.add_stream(
                name=settings.stream,
                subjects=[f"{settings.subject_prefix}.>"],
                storage=api.StorageType.FILE,
                num_replicas=settings.replicas,
                max_age=settings.max_age_days * DAY_S,
            )

    async def _publish(self, jetstream: JetStreamContext, target: Target) -> None:
        follower, checked_at = self.sources[0].follower(), asyncio.get_running_loop().time()

        async def send(delivery: Delivery) -> None:
            file = delivery.file
            subject = f"{self._settings.subject_prefix}.{file.kind.name.lower()}.{file.centre}"
            headers = {VERSION_HEADER: VERSION, DAY_HEADER: file.day.isoformat()}
            await jetstream.publish(subject, delivery.data, stream=self._settings.stream, headers=headers)

        while True:
            target.lag_frames = follower.lag_frames()
            deliveries: list[Delivery] = []
            while len(deliveries) < _MESSAGES_IN_FLIGHT and (delivery := follower.poll(_FRAMES_PER_MESSAGE)):
                deliveries.append(delivery)
            answers = await asyncio.gather(*map(send, deliveries), return_exceptions=True)
            for delivery, answer in zip(deliveries, answers, strict=True):
                if isinstance(answer, BaseException):
                    raise answer
                follower.commit(delivery)
                target.frames += len(delivery)
            target.works()
            if len(deliveries) < _MESSAGES_IN_FLIGHT:
                await asyncio.sleep(POLL_S)
            if not deliveries and (now := asyncio.get_running_loop().time()) - checked_at > _TIMEOUT_S:
                checked_at = now
                await jetstream.stream_info(self._settings.stream)  # So that an idle link does not fail unseen.

    async def _consume(self, jetstream: JetStreamContext, target: Target) -> None:
        settings = self._settings
        config = api.ConsumerConfig(ack_wait=_ACK_WAIT_S, max_ack_pending=_MOST_UNACKNOWLEDGED)
        subject = f"{settings.subject_prefix}.*.{settings.consume_centre}"
        subscription = await jetstream.pull_subscribe(subject, settings.consumer, settings.stream, config)
        acknowledging: set[asyncio.Task[None]] = set()
        frames_per_message = 1.0
        try:
            while True:
                try:
                    messages = await subscription.fetch(_MESSAGES_IN_FLIGHT, timeout=_FETCH_S)
                except TimeoutError:
                    pending = (await subscription.consumer_info()).num_pending or 0
                else:
                    for message in messages:
                        await self._archiver.take(message.data, _day_of(message))
                    acknowledging.add(task := asyncio.create_task(self._acknowledge(messages)))
                    task.add_done_callback(acknowledging.discard)
                    frames = sum(-(-len(message.data) // STROKE.size) for message in messages)
                    frames_per_message, pending = frames / len(messages), messages[-1].metadata.num_pending
                    target.frames += frames
                target.lag_frames = round(pending * frames_per_message)
                target.works()
        finally:
            for task in acknowledging:
                task.cancel()

    async def _acknowledge(self, messages: list[Msg]) -> None:
        await self._archiver.synced()
        with suppress(nats.errors.Error, OSError):  # They will come again, as duplicates.
            for message in messages:
                await message.ack()


def _day_of(message: Msg) -> date | None:
    """`None` leaves it to the day rule, for another program's messages."""
    headers = message.headers or {}
    if headers.get(VERSION_HEADER, VERSION) != VERSION:
        raise ValueError("the stream holds messages of a later lls-ingest: upgrade this one")
    with suppress(KeyError, ValueError):
        if (day := date.fromisoformat(headers[DAY_HEADER])).year in range(2000, 2100):
            return day
    return None


def _connection_options(settings: Nats) -> dict[str, Any]:
    return {
        "servers": [server.get_secret_value() for server in settings.servers],
        "name": "lls-ingest",
        "connect_timeout": _TIMEOUT_S,
        "max_reconnect_attempts": 1,
        "reconnect_time_wait": 0.1,
        **login_options(settings),
    }
