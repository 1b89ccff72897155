"""While datagrams come fast, a thread empties the kernel's buffer whenever the event loop is late.

- Datagrams come out in the order in which they came, whoever took them off the socket.
- What the thread has taken would die with the process, so it runs only in a flood.
- At `_MOST_BYTES` it rests. The kernel then drops datagrams, and counts them.
"""

import os
import threading
import time
from collections import deque
from contextlib import suppress

from lls_ingest.background.threads import start_thread
from lls_ingest.transport.datagrams import DatagramReader, Received

_MOST_BYTES = 32 * 2**20
_BYTES_PER_DATAGRAM = 128
"""For its addresses and Python's objects, so that empty datagrams have a limit too."""
_SHORTEST_REST_S = 0.001
_LINGER_S = 1.0


class Relief:
    """Readable, as a descriptor, for as long as it keeps datagrams."""

    def __init__(self, reader: DatagramReader) -> None:
        self._reader = reader
        self._lock = threading.Lock()
        self._kept: deque[Received] = deque()
        self._kept_bytes = 0
        self._signal = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self._read_at = self._needed_until = self._late_s = 0.0
        self._is_running = self._has_ended = False

    def fileno(self) -> int:
        return self._signal

    @property
    def keeps_datagrams(self) -> bool:
        return bool(self._kept)

    def receive(self) -> Received:
        with self._lock:
            if not self._kept:
                return self._read()
            received = self._kept.popleft()
            self._kept_bytes -= _size(received)
            if not self._kept:
                os.eventfd_read(self._signal)
            return received._replace(is_all=False)

    def stand_by(self, late_s: float) -> None:
        """For the next second, the socket is not left unread for longer than that."""
        with self._lock:
            self._late_s, self._needed_until = late_s, time.monotonic() + _LINGER_S
            if not (self._is_running or self._has_ended):
                self._is_running = True
                start_thread("udp relief", self._run)

    def end(self) -> None:
        """The thread takes nothing from now on."""
        with self._lock:
            self._has_ended = True

    def close(self) -> None:
        self.end()
        os.close(self._signal)

    def _read(self) -> Received:
        began, received = time.monotonic(), self._reader.receive()
        if received.is_all:
            self._read_at = began
        return received

    def _run(self) -> None:
        while True:
            with self._lock:
                if self._has_ended or time.monotonic() > self._needed_until:
                    self._is_running = False
                    return
                if time.monotonic() >= self._read_at + self._late_s and self._kept_bytes < _MOST_BYTES:
                    with suppress(OSError):  # The event loop will meet it too, and logs it.
                        self._keep(self._read())
            time.sleep(max(_SHORTEST_REST_S, self._read_at + self._late_s - time.monotonic()))

    def _keep(self, received: Received) -> None:
        if received.peers:
            self._kept.append(received)
            self._kept_bytes += _size(received)
            os.eventfd_write(self._signal, 1)


def _size(received: Received) -> int:
    return sum(map(len, received.chunks)) + _BYTES_PER_DATAGRAM * sum(received.counts)
