"""The folder that the daemon takes metadata from. A file ends up in `imported/`, or in `refused/` with why."""

import fcntl
import os
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import structlog

from lls_ingest.metadata.document import Refusal
from lls_ingest.metadata.reading import read_document
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.storage.durable import make_directory, write_whole

log = structlog.get_logger()

SETTLE_S = 1.0
PATIENCE_S = 10.0
"""For a file that may be a copy that has stalled."""
_UNFINISHED = (".part", ".tmp", ".filepart", ".crdownload", ".swp", "~")
_WARNINGS_LOGGED = 10
_MOUNT_TABLE = Path("/proc/self/mountinfo")
_SHARED_FILE_SYSTEMS = ("nfs", "cifs", "smb", "ceph", "lustre", "gpfs", "9p", "virtiofs", "fuse")


class Inbox:
    def __init__(
        self,
        folder: Path,
        store: MetadataStore,
        steady: Callable[[], float] = time.monotonic,
        mount_table: Path = _MOUNT_TABLE,
    ) -> None:
        self._folder = folder
        self._store = store
        self._steady = steady
        self._mount_table = mount_table
        self._unchanged_since: dict[tuple[Path, int, int], float] = {}
        self._doubtful: set[tuple[Path, int, int]] = set()

    def deposit(self, source: str, data: bytes) -> None:
        write_whole(self._folder / f"{source}-{time.time_ns()}.xml", data)

    def collect(self, now: datetime) -> None:
        """Imports the files that have finished arriving."""
        make_directory(self._folder)
        steady_s = self._steady()
        self._unchanged_since = {each: self._unchanged_since.get(each, steady_s) for each in self._versions()}
        self._doubtful &= self._unchanged_since.keys()
        for version, since in self._unchanged_since.items():
            path, is_overdue = version[0], steady_s - since >= PATIENCE_S
            if steady_s - since < SETTLE_S or (version in self._doubtful and not is_overdue):
                continue
            in_use = None if _is_shared(self._folder, self._mount_table) else _is_open_for_writing(path)
            if not in_use and not self._import(version, now, is_overdue, is_closed=in_use is not None):
                self._doubtful.add(version)

    def _versions(self) -> list[tuple[Path, int, int]]:
        versions = []
        for path in sorted(self._folder.iterdir()):
            if not path.name.startswith((".", "~")) and not path.name.endswith(_UNFINISHED):
                with suppress(FileNotFoundError):
                    if path.is_file() and not path.is_symlink():
                        versions.append(_version(path))
        return versions

    def _import(self, version: tuple[Path, int, int], now: datetime, is_overdue: bool, is_closed: bool) -> bool:
        """False if the file should be given more time."""
        path = version[0]
        try:
            document = read_document(path, path.name)
            if _version(path) != version:  # NFS shows a cached size until the file is opened.
                return False
            # XML shows where it ends. A list that is cut short can look whole.
            if not (is_closed or is_overdue or path.suffix.lower() == ".xml"):
                return False
            added = self._store.add(document.entries, now)
        except (Refusal, PermissionError) as refusal:
            if is_overdue:
                kept = self._set_aside(path, "refused", now)
                kept.with_name(f"{kept.name}.reason.txt").write_text(f"{refusal}\n", encoding="utf-8")
                log.warning("metadata_refused", file=str(kept), error=str(refusal))
            return is_overdue
        log.info(
            "metadata_imported",
            file=str(self._set_aside(path, "imported", now)),
            records=len(document.entries),
            added=len(added),
            warnings=document.warnings[:_WARNINGS_LOGGED],
        )
        return True

    def _set_aside(self, path: Path, outcome: str, now: datetime) -> Path:
        make_directory(self._folder / outcome)
        stem = f"{now:%Y%m%d-%H%M%S.%f}-"
        while (target := self._folder / outcome / f"{stem}{path.name[-60:]}").exists():
            stem += "-"
        return path.rename(target)


def _version(path: Path) -> tuple[Path, int, int]:
    status = path.stat()
    return path, status.st_size, status.st_mtime_ns


def _is_shared(folder: Path, mount_table: Path) -> bool:
    """Whether other hosts can write there, so that a lease tells nothing.

    NFS 4 without a delegation (`nfs4_add_lease`) and SMB without an oplock (`cifs_setlease`) refuse every lease
    with EAGAIN, which on a local disk means that somebody is writing.
    """
    device = folder.stat().st_dev
    with suppress(OSError):
        for mount in mount_table.read_text(errors="replace").splitlines():
            if mount.split()[2] == f"{os.major(device)}:{os.minor(device)}":
                return mount.partition(" - ")[2].startswith(_SHARED_FILE_SYSTEMS)
    return False


def _is_open_for_writing(path: Path) -> bool | None:
    """The kernel grants a read lease only on a file that nobody writes. `None` if it will not tell us."""
    try:
        with path.open("rb") as file:
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # A broken lease signals; SIGIO would kill us.
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False
