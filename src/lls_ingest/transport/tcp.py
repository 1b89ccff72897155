"""The TCP listener: accepts connections, and judges who may stay."""

import asyncio
import errno
import os
import resource
import socket
from contextlib import suppress

from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.address import is_allowed, plain_host
from lls_ingest.settings.model import Listen
from lls_ingest.transport.base import Listener, Wiring
from lls_ingest.transport.connections import Connection, Connections
from lls_ingest.transport.denied import SAMPLE_BYTES
from lls_ingest.transport.poller import Took
from lls_ingest.transport.proxied import HeaderReader, Peer, ProxyState
from lls_ingest.transport.sockets import inode, peer_of

RESERVED_DESCRIPTORS = 128
_ACCEPTS_PER_TURN = 256
_BACK_OFF_S = 0.5
_EXHAUSTED = (errno.EMFILE, errno.ENFILE, errno.ENOBUFS, errno.ENOMEM)


class TcpListener(Listener):
    def __init__(self, sock: socket.socket, listen: Listen, wiring: Wiring, connections: Connections) -> None:
        super().__init__(sock, listen, wiring)
        self.header_reader = HeaderReader(wiring, self._poller, self._admit, self.allows)
        self._connections = connections
        self._back_off: asyncio.TimerHandle | None = None

    def reconfigure(self, listen: Listen) -> None:
        super().reconfigure(listen)
        self.header_reader.close_unless(self._is_proxy)

    def close(self) -> None:
        self.header_reader.close()
        super().close()

    def stop(self) -> None:
        super().stop()
        if self._back_off:
            self._back_off.cancel()

    def admits(self, connection: Connection) -> bool:
        return self._admits(connection.sender, connection.proxy)

    def read(self) -> Took:
        for count in range(_ACCEPTS_PER_TURN):
            try:
                _require_spare_descriptors(self.socket)
                sock, peer = self.socket.accept()
            except BlockingIOError:
                return Took.A_SHARE if count else Took.NOTHING  # Never a nap: more may be connecting.
            except OSError as error:
                if error.errno in _EXHAUSTED:
                    self._wait_for_descriptors(error)
                    return Took.NOTHING
                continue  # Linux reports here what went wrong with a connection while it waited.
            if self._is_proxy(peer[0]):
                self.header_reader.add(sock, peer[:2])
            else:
                self._admit(sock, peer)
        return Took.A_SHARE

    def inherit(self, sock: socket.socket, tails: dict[Sender, bytes], proxied: ProxyState) -> None:
        """An earlier process's connection. If there is no room for it now, what it has sent is still taken."""
        peer, link = peer_of(sock), inode(sock)
        sender = self._sender(proxied.sources.get(link, peer), link)
        proxy = peer[0] if link in proxied.sources else None
        if link in proxied.headers and self._is_proxy(peer[0]):
            self.header_reader.add(sock, peer, proxied.headers[link])
        elif link in proxied.headers or not self._admits(sender, proxy):
            self._deny(sock, sender)
        else:
            limit = "LimitNOFILE" if _is_reserved(sock.fileno()) else self._connections.limit_reached(sender.host)
            connection = self._connections.add(sock, sender, self, proxy)
            self._connections.take_tail(connection, tails)
            if limit:
                self._count_refusal(sender, limit)
                self._connections.read_and_close(connection)

    def _is_proxy(self, host: str) -> bool:
        return bool(self.listen.proxies) and is_allowed(plain_host(host), self.listen.proxies)

    def _admits(self, sender: Sender, proxy: str | None) -> bool:
        """A header counts only from a proxy, and a proxy's connection only with a header."""
        return self._is_proxy(proxy or sender.host) == bool(proxy) and self.allows(sender.host)

    def _admit(self, sock: socket.socket, source: Peer, proxy: str | None = None) -> None:
        sender = self._sender(source, inode(sock))
        if not self._admits(sender, proxy):
            self._deny(sock, sender)
        elif limit := self._connections.limit_reached(sender.host):
            self._count_refusal(sender, limit)
            sock.close()
        else:
            self._connections.add(sock, sender, self, proxy)

    def _deny(self, sock: socket.socket, sender: Sender) -> None:
        self._wiring.totals.connections_denied += 1
        data = b""
        with suppress(OSError):  # Only what has come already: such a sender is never waited for.
            data = sock.recv(SAMPLE_BYTES, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        self._note_denied(sender.host, 1, data)
        sock.close()

    def _count_refusal(self, sender: Sender, limit: str) -> None:
        self._wiring.totals.connections_refused += 1
        self._wiring.throttle.warning("connection_refused", limit, limit=limit, sender=str(sender))

    def _wait_for_descriptors(self, error: OSError) -> None:
        """New connections wait in the kernel's queue, and keep what they have sent."""
        advice = "raise LimitNOFILE= in the unit, or `ulimit -n`"
        self._wiring.throttle.warning("accept_paused", self, listener=str(self), error=str(error), advice=advice)
        self.stop()
        self._back_off = asyncio.get_running_loop().call_later(_BACK_OFF_S, self._wiring.guard, self.start)


def _require_spare_descriptors(sock: socket.socket) -> None:
    lowest_free = os.dup(sock.fileno())
    os.close(lowest_free)
    if _is_reserved(lowest_free):
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))


def _is_reserved(descriptor: int) -> bool:
    """The kernel hands out the lowest free number, so the highest ones stay free for the daily files."""
    limit, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return descriptor >= limit - min(RESERVED_DESCRIPTORS, limit // 4)
