"""Owns the daemon's background work. Whatever fails stops the daemon, in good order."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import Future

import structlog

from lls_ingest.logs.throttle import Throttle

log = structlog.get_logger()

_THREAD_PATIENCE_S = 1.5


async def next_beat(interval_s: float) -> None:
    """Sleeps until the clock shows a multiple of the interval, so that all timers wake the process together."""
    await asyncio.sleep(interval_s - asyncio.get_running_loop().time() % interval_s)


class Supervisor:
    def __init__(self) -> None:
        self.failed = False
        self.stopping = asyncio.Event()
        self._tasks: set[asyncio.Task[None]] = set()
        self._throttle = Throttle()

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
                await next_beat(interval_s)
                callback()

        self.spawn(callback.__qualname__, repeat())

    def chore(self, name: str, interval_s: float, work: Callable[[], Awaitable[object]]) -> None:
        """Disk work, now and then again and again. Trouble with the disk is no reason to stop receiving."""

        async def repeat() -> None:
            while True:
                try:
                    await work()
                except OSError as error:
                    self._throttle.warning("chore_failed", name, chore=name, error=str(error))
                await next_beat(interval_s)

        self.spawn(name, repeat())

    def watch_thread(self, name: str, finished: Future[None], stop: Callable[[], None]) -> None:
        async def watch() -> None:
            ending = asyncio.wrap_future(finished)
            try:
                await asyncio.shield(ending)
            finally:
                stop()
                await asyncio.wait([ending], timeout=_THREAD_PATIENCE_S)

        self.spawn(name, watch())

    def fail(self, task: str, error: BaseException) -> None:
        if not self.failed:
            log.error("task_failed", task=task, exc_info=error)
        self.failed = True
        self.stopping.set()

    async def end_all(self) -> None:
        await asyncio.sleep(0)  # A task that is cancelled before it has begun cannot clean up.
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
