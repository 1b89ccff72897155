"""Advisory locks between the daemon and the commands. They end with the process that holds them."""

import errno
import fcntl
import os
import pwd
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lls_ingest.errors import OperatorError
from lls_ingest.messages import Foreign, Message
from lls_ingest.storage.durable import give_to_directory_owner, make_directory


@contextmanager
def exclusively(path: Path) -> Iterator[None]:
    """Waits for its turn at a lock file."""
    make_directory(path.parent)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        give_to_directory_owner(path)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


class DirectoryInUseError(OperatorError):
    """Another process writes the daily files there."""


class DirectoryUnwritableError(OperatorError):
    def __init__(self, message: str, cause: OSError) -> None:
        super().__init__(message)
        self.is_read_only = cause.errno == errno.EROFS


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
            raise DirectoryInUseError(
                Message(
                    "archive.directory: another lls-ingest is writing to {root}: stop it, "
                    "or give this one a directory of its own",
                    root=self._root,
                )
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
        user = str(os.getuid())
        with suppress(KeyError):
            user = pwd.getpwuid(os.getuid()).pw_name
        problem = Message("A file is in the way") if isinstance(error, FileExistsError) else Foreign(error.strerror)
        return DirectoryUnwritableError(
            Message(
                "archive.directory: cannot write to {root}: {problem}. "
                "Make it a directory that user {user} may write to (under systemd, "
                "also add it to ReadWritePaths=), or choose another",
                root=self._root,
                problem=problem,
                user=user,
            ),
            error,
        )
