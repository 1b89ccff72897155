"""What UDP and TCP listeners have in common."""

import asyncio
import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from lls_ingest.ingest.framer import Sender
from lls_ingest.logs.throttle import Throttle
from lls_ingest.settings.address import is_allowed, plain_host
from lls_ingest.settings.model import Listen
from lls_ingest.transport.sockets import local_address


class Sink(Protocol):
    """Takes the bytes that listeners read."""

    def feed(self, sender: Sender, chunk: bytes) -> None: ...

    def end(self, sender: Sender) -> None: ...


@dataclass
class TransportCounts:
    """Totals since the start, under the names that they have in the log."""

    datagrams_denied: int = 0
    connections_denied: int = 0
    connections_refused: int = 0
    connections_timed_out: int = 0


@dataclass(frozen=True)
class Wiring:
    """What every listener of a daemon shares."""

    sinks: Mapping[str, Sink]
    """By what a listener carries."""
    guard: Callable[[Callable[[], object]], None]
    """Calls a callback so that its failure stops the daemon, where asyncio would only log it."""
    counts: TransportCounts = field(default_factory=TransportCounts)
    throttle: Throttle = field(default_factory=Throttle)

    def watch(self, sock: socket.socket, read: Callable[[], object]) -> None:
        asyncio.get_running_loop().add_reader(sock.fileno(), self.guard, read)

    def unwatch(self, sock: socket.socket) -> None:
        asyncio.get_running_loop().remove_reader(sock.fileno())


class Listener:
    """Reads a socket through the loop's readiness callbacks, because asyncio's own transports take one
    datagram a turn, and can neither be drained at a stop nor give their sockets away."""

    def __init__(self, sock: socket.socket, listen: Listen, wiring: Wiring) -> None:
        sock.setblocking(False)
        self.socket = sock
        self.address = local_address(sock)
        self.listen = listen
        self.sink = wiring.sinks[listen.carries]
        self._wiring = wiring

    def __str__(self) -> str:
        return f"{self.listen.transport}://{self.address}"

    def reconfigure(self, listen: Listen) -> None:
        self.listen = listen

    def start(self) -> None:
        self._wiring.watch(self.socket, self.read)

    def stop(self) -> None:
        self._wiring.unwatch(self.socket)

    def read(self) -> bool:
        """Takes a fair turn's worth of what is waiting. False if there was nothing."""
        raise NotImplementedError

    def allows(self, host: str) -> bool:
        return is_allowed(plain_host(host), self.listen.allow)

    def _sender(self, peer: tuple[str, int], link: int) -> Sender:
        return Sender(self.listen.transport, str(plain_host(peer[0])), peer[1], link)

    def _warn_denied(self, host: str) -> None:
        advice = "if this is one of your sensors, add its address to the listener's allow list"
        self._wiring.throttle.warning("sender_denied", self, listener=str(self), host=host, advice=advice)
