"""Publishes the archive to a JetStream stream.

The server acknowledges a message before it syncs it. So the position moves only when the stream is seen to hold a
message after the server's sync interval has passed, and if the stream has lost one, all since then is sent again.
A restart is like any other break: it goes on after its last message if the stream still holds that.
"""

import asyncio
import math
import secrets
import time
from collections import deque

import structlog
from nats.js.errors import APIError

from lls_ingest.archive.reading.follower import POLL_S, Delivery
from lls_ingest.formats.layout import LAYOUTS
from lls_ingest.forwarding.nats_connection import (
    CHECK_S,
    DAY_HEADER,
    ID_HEADER,
    TIMEOUT_S,
    VERSION,
    VERSION_HEADER,
    Connection,
    Mark,
    Stream,
)
from lls_ingest.forwarding.nats_receipts import Receipts
from lls_ingest.forwarding.source import Source, end_of
from lls_ingest.forwarding.target import Target
from lls_ingest.settings.forwarding import Nats

log = structlog.get_logger()

_FRAMES_PER_MESSAGE = 700
_HEADER_BYTES = 128
"""Our headers, without the stream's name. They count towards a server's limits."""
_MESSAGES_IN_FLIGHT = 32


class Publisher:
    def __init__(self, settings: Nats, source: Source) -> None:
        self.target = Target("nats publish", settings.secrets())
        self._settings = settings
        self._source = source
        self._unsent: deque[Delivery] = deque()
        self._receipts = Receipts(source.state / f"published-{settings.stream}.json", settings.server_sync_interval_s)
        self._frames_per_message = _FRAMES_PER_MESSAGE
        self._is_resumed = False

    def close(self) -> None:
        if self._is_resumed:
            self._receipts.save()

    def update_lag(self) -> None:
        self.target.totals.lag_frames = self._source.follower().lag_frames() + sum(map(len, self._unsent))

    async def run(self, connection: Connection) -> None:
        if not self._is_resumed:
            self._resume()
        checked_at, in_flight = -math.inf, 1
        while True:
            if time.monotonic() - checked_at >= CHECK_S:
                await self._check_stream(connection, is_after_break=checked_at == -math.inf)
                checked_at = time.monotonic()
            try:
                count = await self._publish(connection, in_flight)
            except APIError as refusal:
                # One at a time from here, or those behind the refused one would fill the stream with repeats.
                in_flight = 1
                await asyncio.sleep(self.target.failed(refusal))
                continue
            self.target.works()
            if count < in_flight:
                await asyncio.sleep(POLL_S)
            in_flight = _MESSAGES_IN_FLIGHT

    def _resume(self) -> None:
        follower = self._source.follower()
        if follower.had_position:  # Or else everything is to be sent again.
            follower.resume(self._receipts.recall())
        else:
            self._receipts.save()
        self._is_resumed = True

    async def _publish(self, connection: Connection, most: int) -> int:
        follower = self._source.follower()
        while len(self._unsent) < most:
            if (delivery := follower.poll(self._frames_per_message)) is None:
                break
            self._unsent.append(delivery)
        self.update_lag()
        sending = [self._send(connection, delivery) for delivery in list(self._unsent)[:most]]
        answers = await asyncio.gather(*sending, return_exceptions=True)
        connection.check()
        for answer in answers:
            if isinstance(answer, BaseException):
                raise answer
            delivery = self._unsent.popleft()
            self._receipts.add(answer, end_of(delivery), len(delivery))
            self.target.totals.frames += len(delivery)
        return len(answers)

    async def _send(self, connection: Connection, delivery: Delivery) -> Mark:
        file = delivery.file
        subject = f"{self._settings.subject_prefix}.{file.kind.name.lower()}.{file.centre}"
        headers = {VERSION_HEADER: VERSION, DAY_HEADER: file.day.isoformat(), ID_HEADER: secrets.token_hex(8)}
        jetstream = connection.client.jetstream(timeout=TIMEOUT_S)
        answer = await jetstream.publish(subject, delivery.data, stream=self._settings.stream, headers=headers)
        return Mark.of(answer.seq, delivery.data, headers)

    async def _check_stream(self, connection: Connection, *, is_after_break: bool) -> None:
        """A stream loses messages from its end, so our last one vouches for those before it."""
        asked_at, stream = time.monotonic(), await connection.stream()
        receipts = self._receipts
        if receipts.last:
            is_held = stream.created == receipts.stream_created and await connection.holds(receipts.last, stream)
            if is_held is False or (is_held is None and is_after_break):
                log.warning("publishing_again", stream=self._settings.stream, frames=receipts.frames)
                self._rewind()
        receipts.stream_created = stream.created
        for places in receipts.take_synced(asked_at):
            self._source.follower().commit_places(places)
        receipts.save_changes()
        self._frames_per_message = self._frames_that_fit(connection, stream)
        if any(len(delivery) > self._frames_per_message for delivery in self._unsent):
            self._rewind()

    def _frames_that_fit(self, connection: Connection, stream: Stream) -> int:
        """At least one, so that a limit which is too small is named by the server's refusal."""
        limits = (connection.client.max_payload, stream.config.max_msg_size, stream.config.max_bytes // 2)
        room = min(limit for limit in limits if limit > 0) - _HEADER_BYTES - len(self._settings.stream)
        return max(1, min(_FRAMES_PER_MESSAGE, room // max(layout.size for layout in LAYOUTS.values())))

    def _rewind(self) -> None:
        self._source.follower().rewind()
        self._receipts.clear()
        self._unsent.clear()
