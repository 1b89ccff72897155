"""One connection to NATS, which fails for good at its first break or refusal, and the questions that we ask on it."""

import asyncio
import base64
import json
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from hashlib import blake2b
from typing import Any

import nats.errors
from nats.aio.client import Client
from nats.js import api
from nats.js.errors import APIError, NotFoundError
from pydantic import BaseModel

from lls_ingest.formats.beijing import DAY_S
from lls_ingest.forwarding.nats_login import explained, login_options
from lls_ingest.settings.forwarding import Nats

VERSION_HEADER, DAY_HEADER, ID_HEADER, VERSION = "Lls-Version", "Lls-Day", "Lls-Id", "1"
TIMEOUT_S = 3.0
CHECK_S = 1.0
"""How often the stream is examined. In a cluster, its server can restart without a break in our connection."""
_CLOSE_S = 0.5


class Mark(BaseModel, frozen=True):
    """Identifies a message. Its sequence number alone does not: a stream that loses its tail uses them again."""

    sequence: int
    digest: str

    @classmethod
    def of(cls, sequence: int, data: bytes, headers: Mapping[str, str] | None) -> "Mark":
        identity = (headers or {}).get(ID_HEADER, "").encode(errors="replace")
        return cls(sequence=sequence, digest=blake2b(identity + data, digest_size=8).hexdigest())


class StreamLimits(BaseModel):
    retention: str
    max_msg_size: int = -1
    max_bytes: int = -1


class StreamState(BaseModel):
    first_seq: int
    last_seq: int
    num_deleted: int = 0
    deleted: list[int] = []


class Stream(BaseModel):
    created: str
    config: StreamLimits
    state: StreamState


class Connection:
    def __init__(self, settings: Nats, forbidden: set[str]) -> None:
        """`forbidden` collects, from one connection to the next, the requests that we have to do without."""
        self.client = Client()
        self._settings = settings
        self._forbidden = forbidden
        self._last_error: Exception | None = None
        self._failure: Exception | None = None

    @asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        try:
            await self._connect()
            await self._ensure_stream()
            yield
        except (nats.errors.Error, TimeoutError):
            self.check()  # A request that is refused or cut off merely times out.
            raise
        finally:
            with suppress(Exception):
                await asyncio.wait_for(self.client.close(), _CLOSE_S)

    def check(self) -> None:
        """nats-py reconnects by itself, and tells of a refusal only in a callback. Neither may pass unseen."""
        if self._failure:
            raise self._failure

    async def ask(self, request: str, **body: object) -> dict[str, Any]:
        """A call of the JetStream API. nats-py's own models drop fields, such as a consumer's `max_batch`."""
        payload = json.dumps(body).encode() if body else b""
        try:
            reply = await self.client.request(f"{api.DEFAULT_PREFIX}.{request}", payload, TIMEOUT_S)
        except nats.errors.NoRespondersError:
            raise ConnectionError("JetStream is not running on the server, or not enabled for this account") from None
        self.check()
        answer: dict[str, Any] = json.loads(reply.data)
        if "error" in answer:
            APIError.from_error(answer["error"])
        return answer

    async def stream(self, **options: object) -> Stream:
        return Stream.model_validate(await self.ask(f"STREAM.INFO.{self._settings.stream}", **options))

    async def holds(self, mark: Mark, stream: Stream) -> bool | None:
        """`None` if there is no telling: the stream has removed that message, or we may not read it."""
        request = f"STREAM.MSG.GET.{self._settings.stream}"
        if mark.sequence > stream.state.last_seq:
            return False
        if mark.sequence < stream.state.first_seq or request in self._forbidden:
            return None
        try:
            message = (await self.ask(request, seq=mark.sequence))["message"]
        except NotFoundError:
            return None
        except TimeoutError:
            if request.lower() in str(self._failure).lower():
                self._forbidden.add(request)
            raise
        lines = base64.b64decode(message.get("hdrs", "")).decode(errors="replace").split("\r\n")
        headers = {name: value.strip() for name, _, value in (line.partition(":") for line in lines)}
        return Mark.of(mark.sequence, base64.b64decode(message.get("data", "")), headers) == mark

    async def _connect(self) -> None:
        try:
            await self.client.connect(
                servers=[server.get_secret_value() for server in self._settings.servers],
                name="lls-ingest",
                connect_timeout=int(TIMEOUT_S),
                max_reconnect_attempts=1,  # With allow_reconnect off, it would try only the first server.
                reconnect_time_wait=0,
                error_cb=self._on_error,
                disconnected_cb=self._on_break,
                **login_options(self._settings),
            )
        except nats.errors.NoServersError as error:
            raise explained(self._last_error or error) from None

    async def _ensure_stream(self) -> None:
        """A stream that exists is its operator's, and stays as it is."""
        settings = self._settings
        try:
            await self.stream()
        except NotFoundError:
            await self.client.jetstream(timeout=TIMEOUT_S).add_stream(
                name=settings.stream,
                subjects=[f"{settings.subject_prefix}.>"],
                storage=api.StorageType.FILE,
                num_replicas=settings.replicas,
                max_age=settings.max_age_days * DAY_S,
            )

    async def _on_error(self, error: Exception) -> None:
        self._last_error = error
        if "permissions violation" in str(error).lower():
            self._failure = self._failure or PermissionError(f"{error}: allow it for this user on the server")

    async def _on_break(self) -> None:
        reason = self.client.last_error or "it was closed"
        self._failure = self._failure or ConnectionError(f"the connection to the server broke ({reason})")
