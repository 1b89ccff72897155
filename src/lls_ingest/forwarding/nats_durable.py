"""The archiver's durable consumer on the server, and our own record of how far it has come.

The server's record is a sequence number. That hides what the stream has discarded, and after a power cut it can
point beyond the stream's end, where new messages would be skipped. Ours shows both.
"""

from contextlib import suppress
from typing import Any, Literal

import structlog
from nats.js.errors import APIError, NotFoundError
from pydantic import BaseModel

from lls_ingest.forwarding.nats_connection import Connection, Mark, Stream
from lls_ingest.forwarding.target import Target
from lls_ingest.logs.throttle import Throttle
from lls_ingest.settings.forwarding import Nats

log = structlog.get_logger()

NS_PER_S = 10**9
MOST_UNACKNOWLEDGED = 100_000
_MARKS, _MARK_SPACING = 32, 1000
_ACK_PENDING_OVER_LIMIT = 10121


class Progress(BaseModel):
    version: Literal[1] = 1
    through: int | None = None
    """Each message up to this sequence number was delivered, was for others, or is counted as discarded."""
    marks: list[Mark] = []
    """The latest message taken, after some earlier ones to fall back on."""

    def note(self, mark: Mark) -> None:
        self.through = max(self.through or 0, mark.sequence)
        if self.marks and mark.sequence <= self.marks[-1].sequence:
            return
        if len(self.marks) > 1 and self.marks[-1].sequence - self.marks[-2].sequence < _MARK_SPACING:
            self.marks.pop()
        self.marks = [*self.marks, mark][-_MARKS:]


class _Sequences(BaseModel):
    stream_seq: int


class ConsumerInfo(BaseModel):
    config: dict[str, Any]
    delivered: _Sequences
    ack_floor: _Sequences
    num_pending: int
    num_ack_pending: int


class Durable:
    def __init__(self, settings: Nats, sync_interval_s: float, progress: Progress, target: Target) -> None:
        self.name = f"{settings.stream}.{settings.consumer}"
        self.progress = progress
        self.times_made = 0
        self._settings = settings
        self._ack_wait_ns = int(max(10, 2 * sync_interval_s + 5) * NS_PER_S)
        self._all_centres = f"{settings.subject_prefix}.*.*"
        self._target = target
        self._throttle = Throttle()

    async def examine(self, connection: Connection) -> ConsumerInfo:
        """Makes sure that the consumer exists, and will deliver every message that we have not had."""
        progress, stream = self.progress, await connection.stream()
        try:
            info = ConsumerInfo.model_validate(await connection.ask(f"CONSUMER.INFO.{self.name}"))
        except NotFoundError:
            info = await self._create(connection, stream)
        if info.config["ack_policy"] == "none":
            raise ValueError(f"the consumer {self.name} has ack_policy none, which loses frames: delete it")
        if await self._is_beyond_the_end(connection, stream, info):
            info = await self._set_back(connection, stream, info)
        if info.config["ack_wait"] < self._ack_wait_ns and not info.config.get("backoff"):
            info = await self._configure(connection, info.config | {"ack_wait": self._ack_wait_ns})
        if progress.through is None:
            progress.through = info.ack_floor.stream_seq or info.delivered.stream_seq
        is_idle = not info.num_pending and not info.num_ack_pending
        await self._count_discarded(connection, stream, info, stream.state.last_seq + 1 if is_idle else None)
        return info

    async def note(self, connection: Connection, info: ConsumerInfo, marks: list[Mark]) -> None:
        """These messages are taken. Any that they have passed over and that the stream lacks are discarded."""
        stream = None
        for mark in marks:
            if mark.sequence > (self.progress.through or 0) + 1:
                stream = stream or await connection.stream()
                await self._count_discarded(connection, stream, info, mark.sequence)
            self.progress.note(mark)

    async def _count_discarded(
        self, connection: Connection, stream: Stream, info: ConsumerInfo, next_sequence: int | None
    ) -> None:
        passed = range((self.progress.through or 0) + 1, next_sequence or stream.state.first_seq)
        if not passed:
            return
        if stream.state.num_deleted and not stream.state.deleted:
            stream.state = (await connection.stream(deleted_details=True)).state
        count = len(range(passed.start, min(passed.stop, stream.state.first_seq)))
        count += sum(sequence in passed for sequence in stream.state.deleted)
        self.progress.through = passed[-1]
        # Whose a message was is gone with it. Under other retention policies, other consumers remove theirs.
        is_exact = info.config.get("filter_subject") in (self._all_centres, f"{self._settings.subject_prefix}.>", None)
        if count and (is_exact or stream.config.retention == "limits"):
            self._target.totals.messages_discarded += count
            total = self._target.totals.messages_discarded
            self._throttle.warning(
                "messages_discarded", consumer=self.name, messages=count, total=total, exact=is_exact
            )

    async def _is_beyond_the_end(self, connection: Connection, stream: Stream, info: ConsumerInfo) -> bool:
        reached = max(info.delivered.stream_seq, self.progress.through or 0)
        # Asked again, because another archiver on this consumer may have had a message since.
        if reached > stream.state.last_seq and reached > (await connection.stream()).state.last_seq:
            return True
        return bool(self.progress.marks) and await connection.holds(self.progress.marks[-1], stream) is False

    async def _set_back(self, connection: Connection, stream: Stream, info: ConsumerInfo) -> ConsumerInfo:
        """To the latest message that the stream still holds. A consumer's start cannot be changed in place."""
        marks = [mark for mark in self.progress.marks if mark.sequence <= info.ack_floor.stream_seq]
        while marks and not await connection.holds(marks[-1], stream):
            marks.pop()
        config = {key: value for key, value in info.config.items() if not key.startswith("opt_start")}
        config["deliver_policy"] = "all"
        if marks and stream.config.retention == "limits":
            config |= {"deliver_policy": "by_start_sequence", "opt_start_seq": marks[-1].sequence + 1}
        with suppress(NotFoundError):
            await connection.ask(f"CONSUMER.DELETE.{self.name}")
        through = marks[-1].sequence if marks else max(stream.state.first_seq - 1, 0)
        self.progress.marks, self.progress.through = marks, through
        self.times_made += 1
        log.warning("consumer_set_back", consumer=self.name, sequence=through + 1)
        return await self._configure(connection, config)

    async def _create(self, connection: Connection, stream: Stream) -> ConsumerInfo:
        config = {
            "durable_name": self._settings.consumer,
            "filter_subject": f"{self._settings.subject_prefix}.*.{self._settings.consume_centre}",
            "ack_policy": "explicit",
            "ack_wait": self._ack_wait_ns,
        }
        try:
            info = await self._configure(connection, config | {"max_ack_pending": MOST_UNACKNOWLEDGED})
        except APIError as error:
            if error.err_code != _ACK_PENDING_OVER_LIMIT:
                raise
            info = await self._configure(connection, config)  # The server then applies its limit.
        if self.progress.through:  # The stream may be a new one too, and then our numbers mean nothing.
            log.warning("consumer_set_back", consumer=self.name, sequence=max(stream.state.first_seq, 1))
        self.progress.marks, self.progress.through = [], max(stream.state.first_seq - 1, 0)
        self.times_made += 1
        return info

    async def _configure(self, connection: Connection, config: dict[str, Any]) -> ConsumerInfo:
        request = ".".join(filter(None, ("CONSUMER.CREATE", self.name, config.get("filter_subject"))))
        answer = await connection.ask(request, stream_name=self._settings.stream, config=config)
        return ConsumerInfo.model_validate(answer)
