"""The daemon's copy of the windows, which follows the file."""

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.logs.throttle import Throttle
from lls_ingest.maintenance.store import UnreadableWindowsError, read_windows, windows_path
from lls_ingest.maintenance.windows import Window

_FOLLOWING_S = 1.0


class MaintenanceWatch:
    def __init__(self, directory: ArchiveDirectory) -> None:
        self.windows: list[Window] = []
        """Replaced and never changed, so any thread may read it."""
        self._directory, self._path = directory, windows_path(directory)
        self._read_version: tuple[int, ...] | None = None
        self._throttle = Throttle()

    def start(self, supervisor: Supervisor) -> None:
        self._follow()  # Before any station is judged, or a restart would raise its alarm.
        supervisor.chore("maintenance", _FOLLOWING_S, lambda: in_thread(self._follow))

    def _follow(self) -> None:
        if (version := self._version()) is not None and version == self._read_version:
            return
        try:
            self.windows, self._read_version = read_windows(self._directory), version
        except UnreadableWindowsError as error:
            self._throttle.warning("maintenance_unreadable", error=str(error), action="keeping the windows last read")

    def _version(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except FileNotFoundError:
            return ()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_ctime_ns
