"""The UDP listener. Each address and port is a byte stream of its own."""

import socket

import structlog

from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.model import MIB, Listen
from lls_ingest.transport.base import Listener, Wiring
from lls_ingest.transport.sockets import grow_receive_buffer, inode, kernel_drops

log = structlog.get_logger()

_LARGEST_DATAGRAM = 65_535
_DATAGRAMS_PER_TURN = 4096
_BYTES_PER_TURN = MIB
_REMEMBERED_PEERS = 2**16


class UdpListener(Listener):
    def __init__(self, sock: socket.socket, listen: Listen, wiring: Wiring, drops_before: int = 0) -> None:
        """`drops_before` is how many of the socket's drops an earlier process has reported."""
        super().__init__(sock, listen, wiring)
        self._link = inode(sock)
        self._drops_before = drops_before
        self._peers: dict[tuple[str, int], tuple[Sender, bool]] = {}
        wanted = listen.receive_buffer_mib * MIB
        if (granted := grow_receive_buffer(sock, wanted)) < wanted:
            log.warning(
                "receive_buffer_small",
                listener=str(self),
                wanted_bytes=wanted,
                granted_bytes=granted,
                advice=f"a burst may overflow it: run `sysctl -w net.core.rmem_max={wanted}` and restart",
            )

    def reconfigure(self, listen: Listen) -> None:
        super().reconfigure(listen)
        self._peers.clear()

    def kernel_drops(self) -> int:
        return max(0, (kernel_drops(self.socket) or 0) - self._drops_before)

    def read(self) -> bool:
        receive, feed, peers = self.socket.recvfrom, self.sink.feed, self._peers
        bytes_left = _BYTES_PER_TURN
        for count in range(_DATAGRAMS_PER_TURN):
            try:
                datagram, peer = receive(_LARGEST_DATAGRAM)
            except BlockingIOError:
                return count > 0
            except OSError as error:
                self._wiring.throttle.warning("receive_failed", self, listener=str(self), error=str(error))
                return False
            sender, allowed = peers.get(peer) or self._meet(peer)
            if allowed:
                feed(sender, datagram)
            else:
                self._wiring.counts.datagrams_denied += 1
                self._warn_denied(sender.host)
            if (bytes_left := bytes_left - len(datagram)) < 0:
                break
        return True

    def _meet(self, peer: tuple[str, int]) -> tuple[Sender, bool]:
        if len(self._peers) >= _REMEMBERED_PEERS:
            self._peers.clear()  # Only a cache: senders come back equal.
        self._peers[peer] = self._sender(peer, self._link), self.allows(peer[0])
        return self._peers[peer]
