"""Blocking work beside the event loop, on threads that cannot keep the process from exiting."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_T = TypeVar("_T")


def start_thread(name: str, work: Callable[[], _T]) -> Future[_T]:
    """Unlike an executor's, this thread is not waited for at exit, where a hung disk would hold it."""
    future: Future[_T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:  # noqa: BLE001 - Raised again for whoever takes the result.
            future.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return future


async def in_thread(work: Callable[[], _T]) -> _T:
    return await asyncio.wrap_future(start_thread("work", work))
