"""Takes events from any thread, and writes them beside ingest. They wait in memory while the disk fails."""

import threading
from collections.abc import Callable, Iterable

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.history.files import FILE_BYTES, EventFiles, encode_event
from lls_ingest.stations.monitor import Picture, SavedState
from lls_ingest.stations.states import STATES
from lls_ingest.totals import Totals

_WRITING_S = 1.0
_STEP_BACK_US = 1_000_000


class History:
    def __init__(self, directory: ArchiveDirectory, clock: Callable[[], float]) -> None:
        self._files, self._clock = EventFiles(directory), clock
        self._waiting = bytearray()
        self._dropped = self._latest_us = 0
        self._waiting_lock = threading.Lock()
        """Never held while the disk is at work."""
        self._writing_lock = threading.Lock()
        self._announced: dict[str, str] = {}
        self._seen: object = None

    def start(self, supervisor: Supervisor, saved: Iterable[SavedState]) -> None:
        """`saved` are the states from before the start, which are no news."""
        self._announced = {each.station.id: each.announced for each in saved}
        self.record("daemon", action="start")
        supervisor.chore("history", _WRITING_S, self._write_news)

    def record(self, kind: str, station: str | None = None, **facts: object) -> None:
        """Never waits for the disk. An event is dropped and counted if a file's worth is waiting."""
        with self._waiting_lock:
            now_us = round(self._clock() * 1e6)
            is_tie = 0 <= self._latest_us - now_us < _STEP_BACK_US
            self._latest_us = self._latest_us + 1 if is_tie else now_us
            line = encode_event(self._latest_us, kind, station, facts)
            if len(self._waiting) + len(line) > FILE_BYTES:
                self._dropped += 1
            else:
                self._waiting += line

    def note_states(self, picture: Picture) -> None:
        """Records the changes since the picture before, as the log announces them."""
        if (seen := (picture.stations, picture.announced.tobytes())) == self._seen:
            return
        self._seen = seen
        states = {
            each.id: STATES[code] for each, code in zip(picture.stations, picture.announced.tolist(), strict=True)
        }
        for index, station in enumerate(picture.stations):
            if (state := states[station.id]) != (was := self._announced.get(station.id, "ok")):
                self.record(
                    "state", station.id, name=station.name, state=state, was=was, reasons=picture.reasons(index)
                )
        self._announced = states or self._announced  # Pictures are empty until the registry has been read.

    def measure(self, totals: Totals) -> None:
        totals.history_events_dropped = self._dropped

    def save_at_stop(self) -> None:
        """For a thread."""
        self.record("daemon", action="stop")
        self.write()

    def write(self) -> None:
        with self._writing_lock:
            with self._waiting_lock:
                lines = bytes(self._waiting)
            self._files.append(lines)
            with self._waiting_lock:
                del self._waiting[: len(lines)]

    async def _write_news(self) -> None:
        if self._waiting:
            await in_thread(self.write)
