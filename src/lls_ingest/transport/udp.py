"""The UDP listener. Each address and port is a byte stream of its own."""

import socket
import time
from collections.abc import Hashable

import structlog

from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.model import MIB, Listen
from lls_ingest.transport import pktinfo
from lls_ingest.transport.base import Listener, Wiring
from lls_ingest.transport.datagrams import reader_for
from lls_ingest.transport.poller import NAP_S, Took
from lls_ingest.transport.rate import ExpectedRate
from lls_ingest.transport.relief import Relief
from lls_ingest.transport.sockets import grow_receive_buffer, inode, kernel_drops

log = structlog.get_logger()

_BYTES_PER_DATAGRAM = 400
"""The kernel charges about 800 bytes for each small datagram, to twice the size granted."""
_FULLEST_BYTES_PER_S = 500_000 * _BYTES_PER_DATAGRAM
"""How fast a burst may fill the receive buffer. A nap is never longer than that takes."""
_HOST_PAUSE_S = 0.03
"""A virtual machine stands still for so long now and then, and no thread can read."""
_LONGEST_STALL_S = 0.25
"""Of the event loop. A buffer that lasts longer needs no relief."""
_REMEMBERED_PEERS = 2**16


class UdpListener(Listener):
    def __init__(self, sock: socket.socket, listen: Listen, wiring: Wiring, drops_before: int = 0) -> None:
        """`drops_before` is how many of the socket's drops an earlier process has reported."""
        super().__init__(sock, listen, wiring)
        self._link = inode(sock)
        self._drops_before = drops_before
        self._reader = reader_for(sock)
        self._relief = Relief(self._reader)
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
        self._poller.nap_s = self._longest_nap_s = min(NAP_S, granted / _FULLEST_BYTES_PER_S)
        self._buffer_datagrams = granted / _BYTES_PER_DATAGRAM
        self._rate = ExpectedRate(time.monotonic())

    def reconfigure(self, listen: Listen) -> None:
        super().reconfigure(listen)
        self._peers.clear()

    def start(self) -> None:
        super().start()
        self._poller.add(self._relief, self.read)

    def stop(self) -> None:
        self._relief.end()
        while self._relief.keeps_datagrams:
            self.read()
        self._poller.remove(self._relief)
        super().stop()

    def close(self) -> None:
        super().close()
        self._relief.close()

    def kernel_drops(self) -> int:
        return max(0, (kernel_drops(self.socket) or 0) - self._drops_before)

    def read(self) -> Took:
        try:
            received = self._relief.receive()
        except OSError as error:
            self._wiring.throttle.warning("receive_failed", self, listener=str(self), error=str(error))
            return Took.NOTHING
        self._follow_rate(sum(received.counts))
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
            self._send(answers, received.pktinfos())
        return Took.NOTHING if not received.peers else Took.ALL if received.is_all else Took.A_SHARE

    def _follow_rate(self, datagrams: int) -> None:
        """Most of the buffer must stay free for when we cannot read."""
        if per_s := self._rate.after(datagrams, time.monotonic()):
            full_in_s = self._buffer_datagrams / per_s
            unread_s = max(full_in_s / 10, (full_in_s - _HOST_PAUSE_S) / 3)
            self._poller.nap_s = min(self._longest_nap_s, unread_s)
            if full_in_s < _LONGEST_STALL_S:
                self._relief.stand_by(late_s=1.5 * unread_s)

    def _send(self, answers: list[tuple[Hashable, Sender, bytes]], pktinfos: dict[Hashable, bytes]) -> None:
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
