"""Sends the archived bytes on over plain TCP or UDP, from a thread of its own.

Neither transport tells that the other program has stored a frame. So the saved position trails what was sent,
and after a break that overlap is sent again.
"""

import array
import fcntl
import math
import select
import socket
import termios
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

from lls_ingest.archive.follower import POLL_S, ArchiveFollower, Delivery
from lls_ingest.forwarding.source import Source
from lls_ingest.forwarding.target import Target
from lls_ingest.settings.forwarding import Relay
from lls_ingest.settings.model import Settings
from lls_ingest.transport.sending import connect
from lls_ingest.transport.sockets import keep_alive

OVERLAP_S = {"tcp": 30.0, "udp": 2.0}
OVERLAP_FRAMES = 100_000
"""More than both ends' socket buffers hold, and well within a receiver's duplicate window."""
_CONNECT_S = 5.0
_PROVEN_S = 0.5
"""A link that has lasted this long was not accepted just to be refused."""
_GOODBYE_S = 0.5
_UDP_STEP_S = 0.01
_TCP_STEP_FRAMES = 4096


@dataclass
class _Sent:
    delivery: Delivery
    bytes_through: int
    acknowledged_at: float = math.inf


class Relayer:
    def __init__(self, relay: Relay, settings: Settings) -> None:
        self.targets = [Target(str(relay))]
        self.sources = [Source(str(relay), settings)]
        self._relay = relay
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        (target,), (source,) = self.targets, self.sources
        while not self._stopping.is_set():
            try:
                follower = source.follower()
                target.lag_frames = follower.lag_frames()
                with connect(self._relay.transport, self._relay.address, _CONNECT_S) as sock:
                    _Link(sock, self._relay, follower, target, self._stopping).pump()
            except (OSError, ValueError) as error:
                source.rewind(target)
                self._stopping.wait(target.failed(error))
        source.close()


class _Link:
    """One connection, or one UDP socket, until it breaks or the daemon stops."""

    def __init__(
        self, sock: socket.socket, relay: Relay, follower: ArchiveFollower, target: Target, stopping: threading.Event
    ) -> None:
        sock.setblocking(False)
        self._is_tcp = relay.transport == "tcp"
        if self._is_tcp:
            keep_alive(sock)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._relay, self._follower, self._target = sock, relay, follower, target
        self._stopping = stopping
        self._overlap: deque[_Sent] = deque()
        self._overlap_frames = self._bytes_sent = 0
        self._opened_at = time.monotonic()

    def pump(self) -> None:
        rate = self._relay.max_frames_per_s
        step = _TCP_STEP_FRAMES if self._is_tcp else math.ceil(rate * _UDP_STEP_S)
        while not self._stopping.is_set():
            began = time.monotonic()
            if (delivery := self._follower.poll(step)) is None:
                self._wait(POLL_S)
            elif not self._send(delivery):
                return
            else:
                self._wait(0 if self._is_tcp else len(delivery) / rate - (time.monotonic() - began))
            self._commit_old()
        if self._has_all_arrived():
            for sent in self._overlap:
                self._follower.commit(sent.delivery)

    def _send(self, delivery: Delivery) -> bool:
        """False if a stop came in between."""
        data = memoryview(delivery.data)
        step = len(data) if self._is_tcp else len(data) // len(delivery)
        while data:
            try:
                data = data[self._socket.send(data[:step]) :]
            except BlockingIOError:
                self._wait(POLL_S, for_room=True)
                if self._stopping.is_set():
                    return False
        self._bytes_sent += len(delivery.data)
        self._overlap.append(_Sent(delivery, self._bytes_sent))
        self._overlap_frames += len(delivery)
        self._target.frames += len(delivery)
        return True

    def _wait(self, seconds: float, for_room: bool = False) -> None:
        """Also where a break is noticed, and where whatever the target says is thrown away."""
        if self._poll(seconds, for_room):
            with suppress(BlockingIOError):
                if not self._socket.recv(2**16) and self._is_tcp:
                    raise ConnectionError("the target closed the connection")
        self._target.lag_frames = self._follower.lag_frames()
        if time.monotonic() - self._opened_at > _PROVEN_S:
            self._target.works()

    def _poll(self, seconds: float, for_room: bool = False) -> bool:
        poller = select.poll()  # Not select(), which fails on the high descriptors of a busy daemon.
        poller.register(self._socket, select.POLLIN | (select.POLLOUT if for_room else 0))
        return bool(poller.poll(max(seconds, 0) * 1000))

    def _commit_old(self) -> None:
        now, acknowledged = time.monotonic(), self._bytes_sent - self._unacknowledged_bytes()
        for sent in reversed(self._overlap):
            if sent.acknowledged_at < math.inf:
                break
            if sent.bytes_through <= acknowledged:
                sent.acknowledged_at = now
        while self._overlap and (age_s := now - self._overlap[0].acknowledged_at) >= 0:
            if age_s < OVERLAP_S[self._relay.transport] and self._overlap_frames <= OVERLAP_FRAMES:
                break
            delivery = self._overlap.popleft().delivery
            self._overlap_frames -= len(delivery)
            self._follower.commit(delivery)

    def _unacknowledged_bytes(self) -> int:
        count = array.array("i", [0])
        if self._is_tcp:
            fcntl.ioctl(self._socket, termios.TIOCOUTQ, count)
        return count[0]

    def _has_all_arrived(self) -> bool:
        """A TCP target that answers our end with its own has read everything, so a restart need repeat nothing."""
        if not self._is_tcp:
            self._wait(POLL_S)
            return True
        self._socket.shutdown(socket.SHUT_WR)
        return self._poll(_GOODBYE_S) and not self._socket.recv(2**16) and not self._unacknowledged_bytes()
