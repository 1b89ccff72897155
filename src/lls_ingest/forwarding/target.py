"""What every destination shows of itself, and how its troubles reach the log."""

import random
from collections.abc import Iterable

import structlog

from lls_ingest.logs.throttle import Throttle
from lls_ingest.totals import TargetTotals

log = structlog.get_logger()

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 10.0


class Target:
    """Written by the destination's own thread, and read by the event loop."""

    def __init__(self, name: str, secrets: Iterable[str] = ()) -> None:
        self.name = name
        self.totals = TargetTotals(name)
        self._pause_s = _FIRST_PAUSE_S
        self._is_announced = False
        self._secrets = sorted(secrets, key=len, reverse=True)
        self._throttle = Throttle()

    def failed(self, error: BaseException) -> float:
        """Returns how long to wait before the next try: longer each time, and not in step with others."""
        text = str(error) or type(error).__name__
        for secret in self._secrets:
            text = text.replace(secret, "***")
        self.totals.errors += 1
        self.totals.error = text
        self._is_announced |= self._throttle.warning("target_failed", target=self.name, error=text)
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return self._pause_s * random.uniform(0.5, 1)

    def works(self) -> None:
        if self._is_announced:
            log.info("target_recovered", target=self.name, lag_frames=self.totals.lag_frames)
        self.totals.error, self._pause_s, self._is_announced = None, _FIRST_PAUSE_S, False
