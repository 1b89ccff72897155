"""Keeps the log bounded under faults that others can repeat at will."""

import time
from collections import Counter
from collections.abc import Callable, Hashable

import structlog

log = structlog.get_logger()

QUIET_S = 60.0


class Throttle:
    """Logs a warning at once, and then once a minute at most for the same event and key.

    Keys come from a small fixed set, such as reasons or listeners: never from what a sender chooses.
    """

    def __init__(self, steady: Callable[[], float] = time.monotonic) -> None:
        self._steady = steady
        self._quiet_until: dict[Hashable, float] = {}
        self._suppressed: Counter[Hashable] = Counter()

    def warning(self, event: str, key: Hashable = None, /, **fields: object) -> bool:
        """True if it was logged."""
        return self.lazy_warning(event, key, lambda: fields)

    def info(self, event: str, key: Hashable = None, /, **fields: object) -> bool:
        return self.lazy_warning(event, key, lambda: fields, level="info")

    def lazy_warning(
        self, event: str, key: Hashable, describe: Callable[[], dict[str, object]], level: str = "warning"
    ) -> bool:
        """For fields that take work to find. `suppressed` counts the repeats since the last line."""
        now = self._steady()
        if now < self._quiet_until.get((event, key), now):
            self._suppressed[event, key] += 1
            return False
        self._quiet_until[event, key] = now + QUIET_S
        getattr(log, level)(event, **describe(), suppressed=self._suppressed.pop((event, key), 0))
        return True
