"""The open TCP connections, wherever they came from, under one set of limits."""

import asyncio
import socket
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.model import Limits
from lls_ingest.transport.base import Sink, Wiring
from lls_ingest.transport.poller import Took
from lls_ingest.transport.sockets import keep_alive

CLOSED_BY_PEER = "Closed by the other end"
_BYTES_PER_TURN = 2**16
_SURELY_ALL_BYTES = 2**14
"""After more than this the sender may be waiting for its window, and a nap would only slow it."""
_PAUSED_LOOK_S = 0.02
_LAST_TURNS = 128
"""Enough for a full receive buffer, and an end for a sender that never pauses."""
_ANSWER_BUFFER_BYTES = 2**14
"""Left to itself, the kernel would keep megabytes for each sender that does not read its answers."""


class Origin(Protocol):
    """The listener that accepted a connection, or the link that dialled it."""

    sink: Sink

    def admits(self, connection: "Connection") -> bool:
        """Under the present settings."""


@dataclass(eq=False)
class Connection:
    socket: socket.socket
    sender: Sender
    origin: Origin
    heard_at: float
    proxy: str | None = None
    """The host whose PROXY header named `sender`."""
    ended_by: str | None = None


class Connections:
    def __init__(self, limits: Limits, wiring: Wiring, steady: Callable[[], float] = time.monotonic) -> None:
        self.limits = limits
        self._wiring = wiring
        self._poller = wiring.new_poller()
        self._steady = steady
        self._open: dict[Sender, Connection] = {}
        self._per_address: Counter[str] = Counter()
        self._buffer = memoryview(bytearray(_BYTES_PER_TURN))
        self._next_look: asyncio.TimerHandle | None = None

    def __len__(self) -> int:
        return len(self._open)

    @property
    def is_paused(self) -> bool:
        return self._poller.is_paused

    def get(self, sender: Sender) -> Connection | None:
        return self._open.get(sender)

    def all(self) -> list[Connection]:
        return list(self._open.values())

    def limit_reached(self, host: str) -> str | None:
        if len(self) >= self.limits.connections:
            return "limits.connections"
        if self._per_address[host] >= self.limits.connections_per_address:
            return "limits.connections_per_address"
        return None

    def add(self, sock: socket.socket, sender: Sender, origin: Origin, proxy: str | None = None) -> Connection:
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _ANSWER_BUFFER_BYTES)
        keep_alive(sock)
        connection = self._open[sender] = Connection(sock, sender, origin, self._steady(), proxy)
        self._per_address[sender.host] += 1
        self._poller.add(sock, partial(self._read_if_there_is_room, connection))
        return connection

    def take_tail(self, connection: Connection, tails: dict[Sender, bytes]) -> None:
        """Goes on with the half-read frame that an earlier process has left of this connection."""
        if tail := tails.pop(connection.sender, b""):
            connection.origin.sink.feed(connection.sender, tail)

    def read(self, connection: Connection) -> Took:
        try:
            size = connection.socket.recv_into(self._buffer)
        except BlockingIOError:
            return Took.NOTHING
        except OSError as error:  # Reset, or given up by keepalive: the end of the stream, like any other.
            self.close(connection, error.strerror or str(error))
            return Took.NOTHING
        if not size:
            self.close(connection, CLOSED_BY_PEER)
            return Took.NOTHING
        connection.heard_at = self._steady()
        if answer := connection.origin.sink.feed(connection.sender, self._buffer[:size].tobytes()):
            self._send(connection, answer)
        return Took.ALL if size < _SURELY_ALL_BYTES else Took.A_SHARE

    def close(self, connection: Connection, why: str = "Closed at this end") -> None:
        connection.ended_by = why
        self._poller.remove(connection.socket)
        connection.socket.close()
        del self._open[connection.sender]
        self._per_address[connection.sender.host] -= 1
        if not self._per_address[connection.sender.host]:
            del self._per_address[connection.sender.host]
        connection.origin.sink.end(connection.sender)

    def read_and_close(self, connection: Connection) -> None:
        for _ in range(_LAST_TURNS):
            if not self.read(connection):
                break
        if self.get(connection.sender):
            self.close(connection)

    def pause(self) -> None:
        """Leaves bytes in the kernel and with the senders, where TCP keeps them for us."""
        self._poller.pause()
        if self._next_look:
            self._next_look.cancel()

    def pause_if_congested(self) -> None:
        if (held := self._wiring.congested_bytes()) and not self.is_paused:
            self.pause()
            self._wiring.throttle.warning("tcp_paused", buffer_bytes=held)
            self._resume_once_clear()

    def close_all(self) -> None:
        for connection in self.all():
            self.close(connection)
        self.pause()
        self._poller.close()

    def close_idle(self) -> None:
        self.pause_if_congested()
        if self.is_paused or not self.limits.idle_timeout_s:
            return
        heard_before = self._steady() - self.limits.idle_timeout_s
        for connection in self.all():
            # One more read first: the silence may have been ours.
            if connection.heard_at < heard_before and not self.read(connection) and self.get(connection.sender):
                self._wiring.totals.connections_timed_out += 1
                self._wiring.throttle.warning("connection_timed_out", sender=str(connection.sender))
                self.close(connection, "Nothing came for too long")

    def close_denied(self) -> None:
        for connection in self.all():
            if not connection.origin.admits(connection):
                self._wiring.totals.connections_denied += 1
                self.close(connection)

    def _read_if_there_is_room(self, connection: Connection) -> Took:
        """Asked before each read, since datagrams may have filled the buffer while no connection had anything."""
        if self._wiring.congested_bytes():
            self.pause_if_congested()
            return Took.NOTHING
        return self.read(connection)

    def _resume_once_clear(self) -> None:
        if self._wiring.congested_bytes():
            loop = asyncio.get_running_loop()
            self._next_look = loop.call_later(_PAUSED_LOOK_S, self._wiring.guard, self._resume_once_clear)
            return
        self._poller.resume()
        for connection in self._open.values():
            connection.heard_at = self._steady()

    def _send(self, connection: Connection, answer: bytes) -> None:
        try:
            if connection.socket.send(answer, socket.MSG_NOSIGNAL) < len(answer):
                self._wiring.count_unsent_answer(connection.sender, "the sender does not read")
        except OSError as error:  # The connection stays: it may still hold frames.
            self._wiring.count_unsent_answer(connection.sender, error)
