"""Calls the serial servers that wait to be called, and calls again whenever a connection ends.

Nothing here waits or wakes by itself. `tend` looks at every link a few times a second, which bounds the work whatever a
peer does, and meanwhile the kernel keeps what a new connection brings. Once made, a connection is like any other.
"""

import errno
import os
import select
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import structlog

from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.address import Address, plain_host
from lls_ingest.settings.model import Dial
from lls_ingest.totals import LinkTotals
from lls_ingest.transport.base import Wiring
from lls_ingest.transport.connections import CLOSED_BY_PEER, Connection, Connections
from lls_ingest.transport.sockets import give_up_soon, inode, peer_of

log = structlog.get_logger()

CONNECT_TIMEOUT_S = 10.0
FIRST_WAIT_S, LONGEST_WAIT_S = 0.5, 30.0
STEADY_S = 10.0
"""A connection that ends sooner does not end the back-off: a busy server accepts and hangs up."""


class Link:
    """One `[[dial]]`. It is waiting, calling, or connected."""

    def __init__(self, dial: Dial, wiring: Wiring, connections: Connections) -> None:
        self.dial = dial
        self.sink = wiring.sinks[dial.envelope]
        self.totals = LinkTotals(str(dial))
        self._wiring, self._connections = wiring, connections
        self._call: socket.socket | None = None
        self._connection: Connection | None = None
        self._since = self._wait_s = 0.0
        self._is_logged_as_connected = False

    def admits(self, _connection: Connection) -> bool:
        return True

    def tend(self, now: float) -> None:
        if self._connection:
            if self._connection.ended_by:
                if now - self._since >= STEADY_S:
                    self._wait_s = 0.0
                self._fail(self._connection.ended_by, now)
            return
        try:
            if not self._call and now >= self._since + self._wait_s:
                self._call, self._since = _begin_call(self.dial.address), now
            if self._call and _is_answered(self._call):
                self.take(self._call, now)
            elif self._call and now - self._since >= CONNECT_TIMEOUT_S:
                self._fail(os.strerror(errno.ETIMEDOUT), now)
        except OSError as error:
            self._fail(error.strerror or str(error), now)

    def take(self, sock: socket.socket, now: float) -> Connection | None:
        """None if there is a connection already."""
        if self._connection:
            return None
        address = self.dial.address
        sender = Sender("tcp", str(address.host), address.port, inode(sock))
        self._call, self._connection, self._since = None, self._connections.add(sock, sender, self), now
        give_up_soon(sock)
        self.totals.state, self.totals.error = "connected", None
        self.totals.connects += 1
        if not self._is_logged_as_connected:
            self._is_logged_as_connected = True
            log.info("link_connected", link=str(self.dial))
        return self._connection

    def stop_calling(self, now: float) -> None:
        """A call that has been answered becomes a connection, since it may hold frames already."""
        with suppress(OSError):
            if self._call and _is_answered(self._call):
                self.take(self._call, now)
        self._drop_call()

    def hang_up(self, now: float) -> None:
        self.stop_calling(now)
        if self._connection and not self._connection.ended_by:
            self._connections.read_and_close(self._connection)

    def _drop_call(self) -> None:
        if self._call:
            self._call.close()
        self._call = None

    def _fail(self, error: str, now: float) -> None:
        self._drop_call()
        self._connection, self._since = None, now
        self._wait_s = min(LONGEST_WAIT_S, max(FIRST_WAIT_S, 2 * self._wait_s))
        self.totals.state, self.totals.error = "down", error
        self.totals.errors += 1
        name = str(self.dial)
        if self._wiring.throttle.warning("link_failed", name, link=name, error=error, retry_in_s=self._wait_s):
            self._is_logged_as_connected = False


class Links:
    def __init__(
        self,
        dials: Iterable[Dial],
        wiring: Wiring,
        connections: Connections,
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        self._wiring, self._connections, self._steady = wiring, connections, steady
        self._links: dict[Dial, Link] = {}
        self.reconfigure(dials)

    def reconfigure(self, dials: Iterable[Dial]) -> None:
        """A link that has not changed keeps its connection."""
        before = self._links
        self._links = {dial: before.get(dial) or Link(dial, self._wiring, self._connections) for dial in dials}
        for dial in before.keys() - self._links.keys():
            before[dial].hang_up(self._steady())

    def inherit(self, sock: socket.socket) -> Connection | None:
        """An earlier process's connection, if it leads to a link that has none."""
        host, port = peer_of(sock)
        peer = Address(plain_host(host), port)
        link = next((link for dial, link in self._links.items() if dial.address == peer), None)
        return link.take(sock, self._steady()) if link else None

    def tend(self) -> None:
        for link in self._links.values():
            link.tend(self._steady())

    def stop_calling(self) -> None:
        for link in self._links.values():
            link.stop_calling(self._steady())

    def totals(self) -> list[LinkTotals]:
        return [replace(link.totals) for link in self._links.values()]


def _begin_call(address: Address) -> socket.socket:
    sock = socket.socket(socket.AF_INET6 if address.host.version == 6 else socket.AF_INET)
    try:
        sock.setblocking(False)
        with suppress(BlockingIOError):
            sock.connect((str(address.host), address.port))
    except OSError:
        sock.close()
        raise
    return sock


def _is_answered(call: socket.socket) -> bool:
    """Raises `OSError` if the call has failed, or has ended without a byte."""
    poll = select.poll()
    poll.register(call, select.POLLOUT)
    if not poll.poll(0):
        return False
    with suppress(BlockingIOError):
        if not call.recv(1, socket.MSG_PEEK):  # Not SO_ERROR: a connection that was reset may still hold frames.
            raise OSError(CLOSED_BY_PEER)
    if call.getsockname()[:2] == peer_of(call):  # Linux allows it, when nobody listens on a local high port.
        raise OSError(os.strerror(errno.ECONNREFUSED))
    return True
