"""Waiting on conditions. The limit only ends a test that has already failed."""

import asyncio
import os
import time

PATIENCE_S = int(os.environ.get("LLS_TESTS_PATIENCE_S", "30"))


def wait_until(condition, patience_s=PATIENCE_S):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return result


async def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.005)
    return result
