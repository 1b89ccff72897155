"""What every destination shows of itself, and how its troubles reach the log."""

import random
from collections.abc import Iterable

import structlog

from lls_ingest.logs.throttle import Throttle

log = structlog.get_logger()

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 10.0


class Target:
    """Written by the destination's own thread, and read by the event loop."""

    def __init__(self, name: str, secrets: Iterable[str] = ()) -> None:
        self.name = name
        self.frames = 0
        self.lag_frames = 0
        self.messages_discarded = 0
        self.messages_unreadable = 0
        self._errors = 0
        self._error: str | None = None
        self._pause_s = _FIRST_PAUSE_S
        self._is_announced = False
        self._secrets = sorted(secrets, key=len, reverse=True)
        self._throttle = Throttle()

    def failed(self, error: BaseException) -> float:
        """Returns how long to wait before the next try: longer each time, and not in step with others."""
        text = str(error) or type(error).__name__
        for secret in self._secrets:
            text = text.replace(secret, "***")
        self._errors, self._error = self._errors + 1, text
        self._is_announced |= self._throttle.warning("target_failed", target=self.name, error=text)
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return self._pause_s * random.uniform(0.5, 1)

    def works(self) -> None:
        if self._is_announced:
            log.info("target_recovered", target=self.name, lag_frames=self.lag_frames)
        self._error, self._pause_s, self._is_announced = None, _FIRST_PAUSE_S, False

    def totals(self) -> dict[str, object]:
        counts = {"frames": self.frames, "lag_frames": self.lag_frames, "errors": self._errors}
        messages = {"messages_discarded": self.messages_discarded, "messages_unreadable": self.messages_unreadable}
        return {"target": self.name, **counts, **messages, "error": self._error}
