"""Reads the archive for the HTTP thread, which must go on answering while the disk hangs."""

import asyncio
import threading
import time
from collections.abc import Generator
from concurrent.futures import Future
from contextlib import closing, suppress
from typing import Any, TypeVar

from lls_ingest.background.threads import start_thread

_T = TypeVar("_T")


class DiskReader:
    """One thread at a time. While that one is stuck, further reads fail at once."""

    def __init__(self, patience_s: float) -> None:
        self._patience_s = patience_s
        self._turn = asyncio.Lock()
        self._job: Future[Any] | None = None
        self._progress_at = 0.0

    async def collect(self, steps: Generator[_T, None, None]) -> list[_T]:
        """All that `steps` yields. Raises `TimeoutError` if one step outlasts the patience."""
        is_unwanted = threading.Event()

        def run() -> list[_T]:
            results = []
            with closing(steps):
                for result in steps:
                    self._progress_at = time.monotonic()
                    results.append(result)
                    if is_unwanted.is_set():
                        break
            return results

        async with self._turn:
            await self._wait_for_job()
            self._progress_at = time.monotonic()
            job = start_thread("http read", run)
            self._job = job
            try:
                await self._wait_for_job()
            finally:
                is_unwanted.set()
            return job.result()

    async def _wait_for_job(self) -> None:
        while self._job and not self._job.done():
            if (left_s := self._progress_at + self._patience_s - time.monotonic()) <= 0:
                raise TimeoutError("the disk does not answer")
            with suppress(OSError):  # The timeout, or the job's own error, which stays in its result.
                await asyncio.wait_for(asyncio.wrap_future(self._job), left_s)
