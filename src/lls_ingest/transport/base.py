"""What UDP and TCP listeners have in common."""

import socket
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from lls_ingest.ingest.framer import Sender
from lls_ingest.logs.throttle import Throttle
from lls_ingest.settings.address import is_allowed, plain_host
from lls_ingest.settings.model import Listen
from lls_ingest.totals import Totals
from lls_ingest.transport.denied import DeniedSenders
from lls_ingest.transport.poller import Batches, Guard, Poller, Took
from lls_ingest.transport.sockets import local_address


class Sink(Protocol):
    """Takes the bytes that listeners read."""

    def feed(self, sender: Sender, chunk: bytes) -> bytes | None:
        """Returns the answer that the sender is waiting for, if there is one."""

    def end(self, sender: Sender) -> None: ...


@dataclass(frozen=True)
class Wiring:
    """What every listener of a daemon shares."""

    sinks: Mapping[str, Sink]
    """By envelope for frames, and under "metadata" for that."""
    guard: Guard
    batches: Batches
    congested_bytes: Callable[[], int]
    """What the buffer holds while senders who can wait should do so, and else 0."""
    totals: Totals
    denied: DeniedSenders = field(default_factory=DeniedSenders)
    throttle: Throttle = field(default_factory=Throttle)

    def new_poller(self) -> Poller:
        return Poller(self.guard, self.batches)

    def count_unsent_answer(self, sender: Sender, error: object) -> None:
        """An answer is never queued or waited for: a modem that misses one asks again."""
        self.totals.answers_unsent += 1
        self.throttle.warning("answer_unsent", sender.transport, sender=str(sender), error=str(error))


class Listener:
    """Reads its socket itself, because asyncio's own transports take one datagram a turn, and can neither be
    drained at a stop nor give their sockets away."""

    def __init__(self, sock: socket.socket, listen: Listen, wiring: Wiring) -> None:
        sock.setblocking(False)
        self.socket = sock
        self.address = local_address(sock)
        self.listen = listen
        self.sink = wiring.sinks[listen.envelope if listen.carries == "frames" else listen.carries]
        self._wiring = wiring
        self._poller = wiring.new_poller()

    def __str__(self) -> str:
        return f"{self.listen.transport}://{self.address}"

    def reconfigure(self, listen: Listen) -> None:
        self.listen = listen
        self._wiring.denied.forget_allowed(str(self), self.allows)

    def start(self) -> None:
        self._poller.add(self.socket, self.read)

    def stop(self) -> None:
        self._poller.remove(self.socket)

    def close(self) -> None:
        self.stop()
        self._poller.close()
        self.socket.close()

    def read(self) -> Took:
        raise NotImplementedError

    def allows(self, host: str) -> bool:
        return is_allowed(plain_host(host), self.listen.allow)

    def _sender(self, peer: tuple[str, int], link: int) -> Sender:
        return Sender(self.listen.transport, str(plain_host(peer[0])), peer[1], link)

    def _note_denied(self, host: str, count: int, data: bytes) -> None:
        self._wiring.totals.denied_senders_evicted += self._wiring.denied.note(host, str(self), count, data)
        advice = "if this is one of your sensors, add its address to the listener's allow list"
        self._wiring.throttle.warning("sender_denied", self, listener=str(self), host=host, advice=advice)
