"""Watches sockets for the event loop, and under traffic reads them on a beat instead of at every arrival.

Waking up costs far more than reading. So after a turn that found something, the poller naps while the kernel
collects, and the next turn takes it all at once. A quiet socket costs nothing, and is read at once, with no nap after.
"""

import asyncio
import select
import time
from collections.abc import Callable
from enum import IntEnum
from typing import Protocol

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


class Readable(Protocol):
    def fileno(self) -> int: ...


class Batches(Protocol):
    """Whoever collects what the readers take."""

    def begin_turn(self) -> None: ...

    def end_turn(self, nap_s: float) -> None:
        """Told for how long no more bytes will come."""


class Poller:
    def __init__(self, guard: Guard, batches: Batches) -> None:
        self.nap_s = NAP_S
        self.is_paused = False
        self._guard = guard
        self._batches = batches
        self._epoll = select.epoll()
        self._readers: dict[int, Callable[[], Took]] = {}
        self._nap: asyncio.Handle | None = None
        self._turned_at = 0.0
        self._loop = asyncio.get_running_loop()
        self._watch()

    def add(self, sock: Readable, read: Callable[[], Took]) -> None:
        self._epoll.register(sock, select.EPOLLIN)
        self._readers[sock.fileno()] = read

    def remove(self, sock: Readable) -> None:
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
        if self._nap:
            self._nap.cancel()
            self._nap = None
        else:
            self._loop.remove_reader(self._epoll.fileno())

    def _turn(self) -> None:
        began = time.monotonic()
        is_quiet, self._turned_at = not self._nap and began - self._turned_at > NAP_S, began
        self._batches.begin_turn()
        took = self._read_ready(began + _TURN_S)
        if took is Took.ALL and is_quiet:
            self._batches.end_turn(NAP_S)  # No company is to be expected, and a nap would only be one more waking.
            return
        self._batches.end_turn(self.nap_s if took is Took.ALL else 0.0)
        if self.is_paused or (took is not Took.ALL and not self._nap):
            return
        self._unwatch()
        if took is Took.NOTHING:
            self._watch()  # As seldom as can be: the kernel then goes through all our sockets, looking for loops.
        else:
            rest_s = began + self.nap_s - time.monotonic() if took is Took.ALL else 0
            self._nap = self._loop.call_later(rest_s, self._guard, self._turn)

    def _read_ready(self, deadline: float) -> Took:
        """A few sockets at a time: the kernel moves those to the back of its list, so all get their turn."""
        took, unasked = Took.NOTHING, len(self._readers)
        while unasked > 0:
            events = self._epoll.poll(0, _SOCKETS_PER_LOOK)
            for descriptor, _ in events:
                if (read := self._readers.get(descriptor)) and not self.is_paused and (result := read()) > took:
                    took = result
            if len(events) < _SOCKETS_PER_LOOK:
                break
            if time.monotonic() > deadline:
                return Took.A_SHARE
            unasked -= len(events)
        return took
