"""Where a target gets its frames from."""

import re
from contextlib import suppress
from datetime import date
from pathlib import Path

import structlog

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.reading.follower import LOOK_BACK_DAYS, ArchiveFollower, Delivery
from lls_ingest.archive.reading.position import Places, Position
from lls_ingest.settings.model import Settings
from lls_ingest.storage.state import set_aside

log = structlog.get_logger()


def end_of(delivery: Delivery) -> Places:
    """Enough to commit it later, also after a restart."""
    return {delivery._stored_as: delivery._place}


class TargetFollower(ArchiveFollower):
    """Nobody is there to catch an error, so it goes on in the way that skips nothing."""

    _is_gradual = True
    had_position = False

    def resume(self, places: Places) -> None:
        """Goes on from there, as if `poll` had given all before. `rewind` undoes it."""
        self._progress.given.update(places)
        self._unchecked.update(places)

    def commit_places(self, places: Places) -> None:
        for name, place in places.items():
            self._commit(name, place)

    def _load(self, path: Path) -> Position | None:
        try:
            position = super()._load(path)
        except (ValueError, PermissionError):
            set_aside(path, "not a reader's position", "sending the whole archive again")
            with suppress(OSError):  # With none, a restart would make this a new target, which starts today.
                path.touch()
            return Position({}, date.min)
        self.had_position = position is not None
        return position

    def _begin(self) -> None:
        with suppress(OSError):  # Tried again every second. Where it began must not be forgotten meanwhile.
            super()._begin()

    def _report_gone(self, name: str, frames: int) -> None:
        advice = "put the file back, and they are sent"
        log.error("frames_not_forwarded", file=name, frames=frames, advice=advice)

    def _report_unreadable(self, problem: str) -> None:
        log.error("file_passed_over", reader="forwarding", error=problem)


class Source:
    """A destination's reader of the archive. It is opened at the start if it can be, and else when next needed."""

    def __init__(self, name: str, settings: Settings) -> None:
        self._directory = ArchiveDirectory.of(settings)
        self._look_back_days = max(LOOK_BACK_DAYS, settings.archive.late_days + 1)
        self._follower: TargetFollower | None = None
        self.state = self._directory.state
        self.position: Path = self.state / "readers" / f"{re.sub(r'[^A-Za-z0-9.]+', '-', name)}.json"

    def follower(self) -> TargetFollower:
        if not self._follower:
            self._follower = TargetFollower(
                self._directory.root, self.position, centre=self._directory.centre, look_back_days=self._look_back_days
            )
        return self._follower

    def close(self) -> None:
        if self._follower:
            with suppress(OSError):  # The position is then older, and more is sent again.
                self._follower.close()
