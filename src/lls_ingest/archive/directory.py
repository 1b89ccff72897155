"""What lies where in the archive directory, and the lock that keeps it to one writer."""

import errno
import fcntl
import os
import pwd
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple, Self

from lls_ingest.archive.durable import make_directory
from lls_ingest.errors import OperatorError
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.filenames import DailyFileName
from lls_ingest.formats.layout import LAYOUTS, Layout
from lls_ingest.settings.model import Settings


class DailyFile(NamedTuple):
    path: Path
    layout: Layout
    day: date

    @classmethod
    def at(cls, path: Path) -> Self:
        name = DailyFileName.parse(path.name)
        return cls(path, LAYOUTS[name.kind], name.day)


@dataclass(frozen=True)
class ArchiveDirectory:
    """The standard's files lie directly in `root`, and ours in folders below it."""

    root: Path
    centre: str
    extension: str = ""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.archive.directory.absolute(), settings.centre, settings.archive.extension)

    @property
    def quarantine(self) -> Path:
        return self.root / "quarantine"

    @property
    def state(self) -> Path:
        return self.root / "state"

    def daily_path(self, kind: FrameKind, day: date) -> Path:
        return self.root / str(DailyFileName(kind, self.centre, day, self.extension))

    def own_daily_files(self) -> list[DailyFile]:
        """Those with our centre and extension, the most recently written first."""
        written_at = {}
        for path in self.root.glob("UPAR-LLS-*.bin"):
            with suppress(ValueError, OSError):
                file = DailyFile.at(path)
                if path == self.daily_path(file.layout.kind, file.day) and path.is_file():
                    written_at[file] = path.stat().st_mtime_ns
        return sorted(written_at, key=lambda file: (written_at[file], file.day), reverse=True)


class DirectoryLock:
    """A lock on the directory itself: no clean-up can delete it, and it ends with the process."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Creates the directory if need be, and explains why it cannot be used."""
        try:
            self.renew()
        except BlockingIOError:
            raise OperatorError(
                f"archive.directory: another lls-ingest is writing to {self._root}: "
                "stop it, or give this one a directory of its own"
            ) from None
        except OSError as error:
            raise self._unwritable(error) from None
        try:
            tempfile.TemporaryFile(dir=self._root).close()
        except OSError as error:
            # A full disk is no reason to refuse: frames wait in memory until there is room.
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                self.release()
                raise self._unwritable(error) from None

    def renew(self) -> None:
        """Holds the lock on whatever directory now has the name, in case ours was moved or deleted."""
        make_directory(self._root)
        if self._descriptor is not None and os.path.samestat(os.fstat(self._descriptor), self._root.stat()):
            return
        descriptor = os.open(self._root, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise
        self.release()
        self._descriptor = descriptor

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _unwritable(self, error: OSError) -> OperatorError:
        user = f"user {os.getuid()}"
        with suppress(KeyError):
            user = f"user {pwd.getpwuid(os.getuid()).pw_name}"
        problem = "A file is in the way" if isinstance(error, FileExistsError) else error.strerror
        return OperatorError(
            f"archive.directory: cannot write to {self._root}: {problem}. Make it a directory that {user} "
            "may write to (under systemd, also add it to ReadWritePaths=), or choose another"
        )
