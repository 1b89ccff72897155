"""Blocking work beside the event loop, on threads that cannot keep the process from exiting."""

import asyncio
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import TypeVar

_T = TypeVar("_T")
_MOST_IDLE = 8
_idle: list[SimpleQueue[Callable[[], None]]] = []
"""The inboxes of threads that wait for more work. Starting a thread costs more than most of our work does."""
os.register_at_fork(after_in_child=_idle.clear)


def start_thread(name: str, work: Callable[[], _T]) -> Future[_T]:
    """Work never waits for other work. Nor does the exit wait for it, as with an executor: a disk can hang."""
    future: Future[_T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        threading.current_thread().name = name
        try:
            future.set_result(work())
        except Exception as error:  # noqa: BLE001 - Raised again for whoever takes the result.
            future.set_exception(error)

    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), daemon=True).start()
    inbox.put(run)
    return future


def _serve(inbox: SimpleQueue[Callable[[], None]]) -> None:
    while True:
        inbox.get()()
        if len(_idle) >= _MOST_IDLE:
            return
        _idle.append(inbox)


async def in_thread(work: Callable[[], _T]) -> _T:
    return await asyncio.wrap_future(start_thread("work", work))
