"""Sends the archived bytes on over plain TCP or UDP, from a thread of its own.

Neither transport tells that the other program has stored a frame. So the saved position trails what the target's
host has acknowledged, and after a break that overlap is sent again.
"""

import array
import fcntl
import math
import os
import select
import socket
import termios
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from lls_ingest.archive.reading.follower import POLL_S, ArchiveFollower, Delivery
from lls_ingest.formats.layout import LAYOUTS
from lls_ingest.forwarding.source import Source
from lls_ingest.forwarding.target import Target
from lls_ingest.settings.forwarding import Relay
from lls_ingest.settings.model import Settings
from lls_ingest.transport.sending import connect
from lls_ingest.transport.sockets import keep_alive

OVERLAP_S = {"tcp": 30.0, "udp": 2.0}
HALF_CLOSED_OVERLAP_S = 180.0
"""A target that has closed its sending side cannot tell of its end, and keepalive takes this long to find out."""
OVERLAP_FRAMES = 100_000
"""More than both ends' socket buffers hold, and well within a receiver's duplicate window."""
STALLED_S, ABANDONED_S = 20.0, 300.0
"""A target that takes nothing is an error after the first, and gets a new connection after the second."""
_CONNECT_S = 5.0
_PROVEN_S = 0.5
"""A link that has lasted this long was not accepted just to be refused."""
_GOODBYE_S = 0.5
_UDP_STEP_S = 0.01
_TCP_STEP_FRAMES = 4096


class Relayer:
    def __init__(self, relay: Relay, settings: Settings, steady: Callable[[], float] = time.monotonic) -> None:
        self.targets = [Target(str(relay))]
        self.sources = [Source(str(relay), settings)]
        self._relay = relay
        self._steady = steady
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        (target,), (source,) = self.targets, self.sources
        while not self._stopping.is_set():
            try:
                follower = source.follower()
                target.totals.lag_frames = follower.lag_frames()
                with connect(self._relay.transport, self._relay.address, _CONNECT_S) as sock:
                    _Link(sock, self._relay, follower, target, self._steady).pump(self._stopping)
            except (OSError, ValueError) as error:
                with suppress(OSError, ValueError):  # The failure may be that of the archive itself.
                    source.follower().rewind()
                    target.totals.lag_frames = source.follower().lag_frames()
                self._stopping.wait(target.failed(error))
        source.close()


class _Overlap:
    """The deliveries of one link that are not committed: those in flight, and before them those acknowledged."""

    class _Entry(NamedTuple):
        delivery: Delivery
        end: int
        acknowledged_at: float = math.inf

    def __init__(self) -> None:
        self._in_flight: deque[_Overlap._Entry] = deque()
        self._acknowledged: deque[_Overlap._Entry] = deque()
        self._frames = 0
        self.acknowledged_bytes = 0

    def __bool__(self) -> bool:
        return bool(self._frames)

    def add(self, delivery: Delivery, end: int) -> None:
        """`end` is the count of bytes that the link has carried once this delivery is through."""
        self._in_flight.append(self._Entry(delivery, end))
        self._frames += len(delivery)

    def acknowledge(self, byte_count: int, now: float) -> None:
        self.acknowledged_bytes = byte_count
        while self._in_flight and self._in_flight[0].end <= byte_count:
            self._acknowledged.append(self._in_flight.popleft()._replace(acknowledged_at=now))

    def frames_in_flight(self) -> int:
        return sum(
            min(len(each.delivery), math.ceil((each.end - self.acknowledged_bytes) / _frame_size(each.delivery)))
            for each in self._in_flight
        )

    def commit(self, follower: ArchiveFollower, acknowledged_before: float) -> None:
        while self._acknowledged:
            if self._acknowledged[0].acknowledged_at > acknowledged_before and self._frames <= OVERLAP_FRAMES:
                break
            delivery = self._acknowledged.popleft().delivery
            self._frames -= len(delivery)
            follower.commit(delivery)


class _Link:
    """One connection, or one UDP socket, until it breaks or the daemon stops."""

    def __init__(
        self, sock: socket.socket, relay: Relay, follower: ArchiveFollower, target: Target, steady: Callable[[], float]
    ) -> None:
        sock.setblocking(False)
        self._is_tcp = relay.transport == "tcp"
        if self._is_tcp:
            keep_alive(sock)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket, self._relay, self._follower, self._target = sock, relay, follower, target
        self._steady = steady
        self._overlap = _Overlap()
        self._unsent = memoryview(b"")
        self._last_frame = b""
        self._bytes_sent = 0
        self._is_half_closed = self._is_stalled = False
        self._opened_at = self._progress_at = steady()

    def pump(self, stopping: threading.Event) -> None:
        rate = self._relay.max_frames_per_s
        step = _TCP_STEP_FRAMES if self._is_tcp else math.ceil(rate * _UDP_STEP_S)
        while not stopping.is_set():
            began, pause_s = time.monotonic(), POLL_S
            if not self._unsent and (delivery := self._follower.poll(step)) is not None:
                self._queue(delivery)
                pause_s = 0 if self._is_tcp else len(delivery) / rate
            self._send()
            self._wait(POLL_S if self._unsent else pause_s - (time.monotonic() - began))
            self._account()
        if not self._unsent and self._has_all_arrived():
            self._overlap.acknowledge(self._bytes_sent, self._steady())
            self._overlap.commit(self._follower, math.inf)

    def _queue(self, delivery: Delivery) -> None:
        self._unsent, self._last_frame = memoryview(delivery.data), delivery.data[-_frame_size(delivery) :]
        self._overlap.add(delivery, self._bytes_sent + len(delivery.data))
        self._target.totals.frames += len(delivery)

    def _send(self) -> None:
        with suppress(BlockingIOError):
            while self._unsent:
                count = self._socket.send(self._unsent if self._is_tcp else self._unsent[: len(self._last_frame)])
                self._unsent, self._bytes_sent = self._unsent[count:], self._bytes_sent + count

    def _wait(self, seconds: float) -> None:
        """Also where a break is noticed, and where whatever the target says is thrown away."""
        poller = select.poll()  # Not select(), which fails on the high descriptors of a busy daemon.
        wanted = (0 if self._is_half_closed else select.POLLIN) | (select.POLLOUT if self._unsent else 0)
        poller.register(self._socket, wanted)
        for _, events in poller.poll(max(seconds, 0) * 1000):
            if code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, os.strerror(code))
            with suppress(BlockingIOError):
                if events & select.POLLIN and not self._socket.recv(2**16) and self._is_tcp:
                    self._is_half_closed = True
                    if self._overlap and not self._unsent:
                        # A half close and a full one look alike, until more bytes draw a reset from the latter.
                        self._unsent = memoryview(self._last_frame)

    def _account(self) -> None:
        """Turns the host's acknowledgements into the position, the lag and the target's state."""
        now, acknowledged = self._steady(), self._bytes_sent - self._unacknowledged_bytes()
        is_all_taken = acknowledged == self._bytes_sent and not self._unsent
        if is_all_taken or acknowledged > self._overlap.acknowledged_bytes:
            self._progress_at, self._is_stalled = now, False
            # A hung target's host fills the buffer of each new connection, which proves nothing.
            if now - self._opened_at > (_PROVEN_S if is_all_taken else STALLED_S):
                self._target.works()
        self._overlap.acknowledge(acknowledged, now)
        # The overlap does not age while the target takes nothing, since it may not have read that either.
        overlap_s = HALF_CLOSED_OVERLAP_S if self._is_half_closed else OVERLAP_S[self._relay.transport]
        self._overlap.commit(self._follower, self._progress_at - overlap_s)
        self._target.totals.lag_frames = self._follower.lag_frames() + self._overlap.frames_in_flight()
        if (stalled_s := now - self._progress_at) >= STALLED_S:
            error = TimeoutError(f"the target has taken nothing for {stalled_s:.0f} s")
            if stalled_s >= ABANDONED_S:
                raise error
            if not self._is_stalled:
                self._is_stalled = True
                self._target.failed(error)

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
        if self._is_half_closed:
            return False
        self._socket.shutdown(socket.SHUT_WR)
        self._socket.settimeout(_GOODBYE_S)
        with suppress(TimeoutError):
            return not self._socket.recv(2**16) and not self._unacknowledged_bytes()
        return False


def _frame_size(delivery: Delivery) -> int:
    return LAYOUTS[delivery.file.kind].size
