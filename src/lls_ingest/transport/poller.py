"""Watches sockets for the event loop, and under traffic reads them on a beat instead of at every arrival.

Waking up costs far more than reading. So after a turn that found something, the poller naps while the kernel
collects, and the next turn takes it all at once. A quiet socket costs nothing, and is read at once, with no nap after.
"""

import asyncio
import select
import socket
import time
from collections.abc import Callable
from enum import IntEnum

NAP_S = 0.03
_TURN_S = 0.01
_SOCKETS_PER_LOOK = 32

Guard = Callable[[Callable[[], object]], None]
"""Calls a callback so that its failure stops the daemon, where asyncio would only log it."""


class Took(IntEnum):
    NOTHING = 0
    ALL = 1
    A_SHARE = 2
    """A fair turn's worth, and there may be more."""


class Poller:
    def __init__(self, guard: Guard, before_nap: Callable[[float], None]) -> None:
        self.nap_s = NAP_S
        self.is_paused = False
        self._guard = guard
        self._before_nap = before_nap
        self._epoll = select.epoll()
        self._readers: dict[int, Callable[[], Took]] = {}
        self._nap: asyncio.Handle | None = None
        self._turned_at = 0.0
        self._loop = asyncio.get_running_loop()
        self._watch()

    def add(self, sock: socket.socket, read: Callable[[], Took]) -> None:
        self._epoll.register(sock, select.EPOLLIN)
        self._readers[sock.fileno()] = read

    def remove(self, sock: socket.socket) -> None:
        if self._readers.pop(sock.fileno(), None):
            self._epoll.unregister(sock)

    def pause(self) -> None:
        self.is_paused = True
        self._unwatch()

    def resume(self) -> None:
        self.is_paused = False
        self._watch()

    def close(self) -> None:
        self.pause()
        self._epoll.close()

    def _watch(self) -> None:
        self._loop.add_reader(self._epoll.fileno(), self._guard, self._turn)

    def _unwatch(self) -> None:
        self._loop.remove_reader(self._epoll.fileno())
        if self._nap:
            self._nap.cancel()
            self._nap = None

    def _turn(self) -> None:
        began = time.monotonic()
        is_quiet, self._turned_at = not self._nap and began - self._turned_at > NAP_S, began
        took = self._read_ready(began + _TURN_S)
        if took is Took.ALL and is_quiet:
            self._before_nap(NAP_S)  # No company is to be expected, and a nap would only be one more waking.
            return
        if took is Took.ALL:
            self._before_nap(self.nap_s)
        self._unwatch()
        if self.is_paused:
            return
        if took is Took.ALL:
            self._nap = self._loop.call_later(began + self.nap_s - time.monotonic(), self._guard, self._turn)
        else:
            self._watch()

    def _read_ready(self, deadline: float) -> Took:
        """A few sockets at a time: the kernel moves those to the back of its list, so all get their turn."""
        took, unasked = Took.NOTHING, len(self._readers)
        while unasked > 0:
            events = self._epoll.poll(0, _SOCKETS_PER_LOOK)
            for descriptor, _ in events:
                if (read := self._readers.get(descriptor)) and not self.is_paused:
                    took = max(took, read())
            if len(events) < _SOCKETS_PER_LOOK:
                break
            if time.monotonic() > deadline:
                return Took.A_SHARE
            unasked -= len(events)
        return took
