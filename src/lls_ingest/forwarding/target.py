"""What every destination shows of itself, and how its troubles reach the log."""

import random
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import structlog

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.follower import LOOK_BACK_DAYS, ArchiveFollower
from lls_ingest.logs.throttle import Throttle
from lls_ingest.settings.model import Settings

log = structlog.get_logger()

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 10.0


class Target:
    """Written by the destination's own thread, and read by the event loop."""

    def __init__(self, name: str, secrets: Iterable[str] = ()) -> None:
        self.name = name
        self.frames = 0
        self.lag_frames = 0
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
        return {"target": self.name, **counts, "error": self._error}


class Source:
    """A destination's reader of the archive. It is opened at the start if it can be, and else when next needed."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._directory = ArchiveDirectory.of(settings)
        self._look_back_days = max(LOOK_BACK_DAYS, settings.archive.late_days + 1)
        self._follower: ArchiveFollower | None = None
        self.position: Path = self._directory.state / "readers" / f"{re.sub(r'[^A-Za-z0-9.]+', '-', name)}.json"

    def follower(self) -> ArchiveFollower:
        if not self._follower:
            self._follower = ArchiveFollower(
                self._directory.root, self.position, centre=self._directory.centre, look_back_days=self._look_back_days
            )
        return self._follower

    def rewind(self, target: Target) -> None:
        """After a failure, which may be that of the archive itself."""
        with suppress(OSError, ValueError):
            self.follower().rewind()
            target.lag_frames = self.follower().lag_frames()

    def close(self) -> None:
        if self._follower:
            with suppress(OSError):  # The position is then older, and more is sent again.
                self._follower.close()
