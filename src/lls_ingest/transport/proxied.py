"""Holds a proxy's connections until their PROXY header has said whose they are.

Only the header is taken out of a socket. What follows stays in the kernel, to be read like any connection's bytes.
A connection that names no source but the proxy is held until a byte follows, because a health check sends none: it
then meets neither the allow list nor the limits, and leaves no line in the log.
"""

import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from lls_ingest.settings.address import Address, plain_host
from lls_ingest.transport.base import Wiring
from lls_ingest.transport.poller import Poller, Took
from lls_ingest.transport.proxy_header import LONGEST_HEADER, Header, Invalid, parse_header
from lls_ingest.transport.sockets import inode

HEADER_TIMEOUT_S = 5.0
"""The protocol asks for at least three, to cover a retransmission."""
MOST_WAITING = 1024
_ADVICE = "make the proxy send a PROXY header, as with HAProxy's send-proxy-v2, or take it out of `proxies`"

Peer = tuple[str, int]


@dataclass
class ProxyState:
    """What the kernel cannot tell the next process of a proxy's connections. By socket inode."""

    sources: dict[int, Peer] = field(default_factory=dict)
    headers: dict[int, bytes] = field(default_factory=dict)
    """Of those still waiting, as far as read."""


@dataclass
class _Waiting:
    proxy: Peer
    since: float
    header: bytes


class HeaderReader:
    def __init__(
        self,
        wiring: Wiring,
        poller: Poller,
        admit: Callable[[socket.socket, Peer, str], None],
        allows: Callable[[str], bool],
        steady: Callable[[], float] = time.monotonic,
    ) -> None:
        """`admit` is given each socket whose header is read, with its source and its proxy's host."""
        self._wiring, self._poller, self._admit, self._allows, self._steady = wiring, poller, admit, allows, steady
        self._waiting: dict[socket.socket, _Waiting] = {}

    def sockets(self) -> list[socket.socket]:
        return list(self._waiting)

    def headers(self) -> dict[int, bytes]:
        return {inode(sock): waiting.header for sock, waiting in self._waiting.items()}

    def add(self, sock: socket.socket, proxy: Peer, header: bytes = b"") -> None:
        sock.setblocking(False)
        self._waiting[sock] = _Waiting(proxy, self._steady(), header)
        self._poller.add(sock, partial(self._read, sock))
        self._read(sock)
        if len(self._waiting) > MOST_WAITING:
            self._stop_waiting(next(iter(self._waiting)), "too many unfinished")

    def read_all(self) -> Took:
        return max(map(self._read, self.sockets()), default=Took.NOTHING)

    def end_overdue(self) -> None:
        for sock, waiting in list(self._waiting.items()):
            if self._steady() - waiting.since >= HEADER_TIMEOUT_S:
                self._stop_waiting(sock, "timed out")

    def close_unless(self, is_proxy: Callable[[str], bool]) -> None:
        for sock, waiting in list(self._waiting.items()):
            if not is_proxy(waiting.proxy[0]):
                self._wiring.totals.connections_denied += 1
                self._remove(sock).close()

    def close(self) -> None:
        for sock in self.sockets():
            self._remove(sock).close()

    def _read(self, sock: socket.socket) -> Took:
        waiting = self._waiting[sock]
        try:
            more = sock.recv(LONGEST_HEADER + 1, socket.MSG_PEEK)
        except BlockingIOError:
            return Took.NOTHING
        except OSError:  # HAProxy ends its checks with a reset.
            more = b""
        if not more:
            self._give_up(sock, "cut short")
            return Took.NOTHING
        data = waiting.header + more
        header = parse_header(data)
        if isinstance(header, Invalid):
            self._reject(sock, header.why, data)
            return Took.NOTHING
        if unread := (header.size if header else len(data)) - len(waiting.header):
            waiting.header += sock.recv(unread)
        if header and (len(data) > header.size or not _names_proxy(header, waiting.proxy)):
            self._admit(self._remove(sock), header.source or waiting.proxy, waiting.proxy[0])
        return Took.A_SHARE  # Never a nap: the listener has the same poller.

    def _stop_waiting(self, sock: socket.socket, why: str) -> None:
        self._read(sock)  # The delay may have been ours.
        if waiting := self._waiting.get(sock):
            header, host = parse_header(waiting.header), waiting.proxy[0]
            if isinstance(header, Header) and self._allows(host):  # No check lasts so long: it is a quiet sender.
                self._admit(self._remove(sock), header.source or waiting.proxy, host)
            else:
                self._give_up(sock, why)

    def _give_up(self, sock: socket.socket, why: str) -> None:
        if (header := self._waiting[sock].header) and not parse_header(header):
            self._reject(sock, why, header)
        else:
            self._wiring.totals.proxy_checks += 1
            self._remove(sock).close()

    def _reject(self, sock: socket.socket, why: str, data: bytes) -> None:
        host, port = self._waiting[sock].proxy
        facts = {"proxy": str(Address(plain_host(host), port)), "reason": why, "first_bytes": data[:32].hex()}
        self._wiring.totals.proxy_headers_rejected += 1
        self._wiring.throttle.warning("proxy_header_rejected", why, **facts, advice=_ADVICE)
        self._remove(sock).close()

    def _remove(self, sock: socket.socket) -> socket.socket:
        self._poller.remove(sock)
        del self._waiting[sock]
        return sock


def _names_proxy(header: Header, proxy: Peer) -> bool:
    return not header.source or plain_host(header.source[0]) == plain_host(proxy[0])
