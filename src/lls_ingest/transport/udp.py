"""The UDP listener. Each address and port is a byte stream of its own."""

import socket
from collections.abc import Hashable

import structlog

from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.model import MIB, Listen
from lls_ingest.transport import pktinfo
from lls_ingest.transport.base import Listener, Wiring
from lls_ingest.transport.datagrams import reader_for
from lls_ingest.transport.poller import NAP_S, Took
from lls_ingest.transport.sockets import grow_receive_buffer, inode, kernel_drops

log = structlog.get_logger()

_FULLEST_BYTES_PER_S = 200e6
"""How fast a burst may fill the receive buffer: the kernel charges about 800 bytes for each small datagram, to twice
the size granted, so this is half a million of them a second. A nap is never longer than that takes."""
_REMEMBERED_PEERS = 2**16


class UdpListener(Listener):
    def __init__(self, sock: socket.socket, listen: Listen, wiring: Wiring, drops_before: int = 0) -> None:
        """`drops_before` is how many of the socket's drops an earlier process has reported."""
        super().__init__(sock, listen, wiring)
        self._link = inode(sock)
        self._drops_before = drops_before
        self._reader = reader_for(sock)
        self._peers: dict[Hashable, tuple[Sender, bool]] = {}
        wanted = listen.receive_buffer_mib * MIB
        if (granted := grow_receive_buffer(sock, wanted)) < wanted:
            log.warning(
                "receive_buffer_small",
                listener=str(self),
                wanted_bytes=wanted,
                granted_bytes=granted,
                advice=f"a burst may overflow it: run `sysctl -w net.core.rmem_max={wanted}` and restart",
            )
        self._poller.nap_s = min(NAP_S, granted / _FULLEST_BYTES_PER_S)

    def reconfigure(self, listen: Listen) -> None:
        super().reconfigure(listen)
        self._peers.clear()

    def kernel_drops(self) -> int:
        return max(0, (kernel_drops(self.socket) or 0) - self._drops_before)

    def read(self) -> Took:
        try:
            received = self._reader.receive()
        except OSError as error:
            self._wiring.throttle.warning("receive_failed", self, listener=str(self), error=str(error))
            return Took.NOTHING
        answers = []
        feed, known = self.sink.feed, self._peers.get
        for peer, chunk, datagrams in zip(received.peers, received.chunks, received.counts, strict=True):
            sender, allowed = known(peer) or self._meet(peer)
            if not allowed:
                self._wiring.totals.datagrams_denied += datagrams
                self._note_denied(sender.host, datagrams, chunk)
            elif answer := feed(sender, chunk):
                answers.append((peer, sender, answer))
        if answers:
            self._send(answers)
        return Took.NOTHING if not received.peers else Took.ALL if received.is_all else Took.A_SHARE

    def _send(self, answers: list[tuple[Hashable, Sender, bytes]]) -> None:
        pktinfos = self._reader.pktinfos()
        for peer, sender, answer in answers:
            try:
                self.socket.sendmsg([answer], pktinfo.for_answer(pktinfos[peer]), 0, self._reader.address_of(peer))
            except OSError as error:
                self._wiring.count_unsent_answer(sender, error)

    def _meet(self, peer: Hashable) -> tuple[Sender, bool]:
        if len(self._peers) >= _REMEMBERED_PEERS:
            self._peers.clear()  # Only a cache: senders come back equal.
        address = self._reader.address_of(peer)
        self._peers[peer] = self._sender(address, self._link), self.allows(address[0])
        return self._peers[peer]
