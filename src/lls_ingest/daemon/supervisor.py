"""Owns the daemon's background work. Whatever fails stops the daemon, in good order."""

import asyncio
from collections.abc import Callable, Coroutine

import structlog

log = structlog.get_logger()


class Supervisor:
    def __init__(self) -> None:
        self.failed = False
        self.stopping = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()

    def guard(self, callback: Callable[[], object]) -> None:
        try:
            callback()
        except Exception as error:  # noqa: BLE001 - Logged with its traceback, and ends the daemon.
            self.fail(getattr(callback, "__qualname__", repr(callback)), error)

    def spawn(self, name: str, work: Coroutine[None, None, None]) -> None:
        def check(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self.fail(name, error)

        task = asyncio.create_task(work, name=name)
        task.add_done_callback(check)
        self._tasks.add(task)

    def every(self, interval_s: float, callback: Callable[[], object]) -> None:
        async def repeat() -> None:
            while True:
                await asyncio.sleep(interval_s)
                callback()

        self.spawn(callback.__qualname__, repeat())

    def fail(self, task: str, error: BaseException) -> None:
        if not self.failed:
            log.error("task_failed", task=task, exc_info=error)
        self.failed = True
        self.stopping.set()

    async def cancel_all(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
