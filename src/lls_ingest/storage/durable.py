"""File operations that still hold after a power cut."""

import fcntl
import fnmatch
import os
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from lls_ingest.storage.listing import listing_of


def sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def give_to_directory_owner(path: Path) -> None:
    """What root makes in the daemon's directory with a command must stay the daemon's to write."""
    if os.geteuid() == 0:
        with suppress(OSError):  # Not every file system lets root do this.
            parent = path.parent.stat()
            os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)


def make_directory(directory: Path) -> None:
    if not directory.is_dir():
        make_directory(directory.parent)
        directory.mkdir(exist_ok=True)
        give_to_directory_owner(directory)
        sync_directory(directory.parent)


@contextmanager
def replacing(path: Path, *, must_be_new: bool = False) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` whole, or not at all, and has its owner and mode."""
    make_directory(path.parent)
    draft = path.with_name(f".{path.name}.{threading.get_native_id()}.part")
    try:
        with _locked_draft(draft) as file:
            _copy_owner_and_mode(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
            if must_be_new:
                _give_free_name(draft, path)
            else:
                draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_directory(path.parent)


def write_whole(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def clear_drafts(folder: Path) -> None:
    """Removes what killed processes left of their drafts. A living one holds a lock on its own."""
    names = []
    with suppress(PermissionError):
        names = listing_of(folder).starting_with(".")
    for draft in (folder / name for name in fnmatch.filter(names, ".*.*[0-9].part")):
        with suppress(OSError), open(draft, "rb", opener=lambda name, _: os.open(name, os.O_NONBLOCK)) as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            draft.unlink()


def _locked_draft(draft: Path) -> BinaryIO:
    while True:
        draft.unlink(missing_ok=True)
        file = draft.open("xb")
        with suppress(OSError):  # Where there are no locks, no draft is cleared either.
            fcntl.flock(file, fcntl.LOCK_EX)
        if os.fstat(file.fileno()).st_nlink:
            return file
        file.close()  # Cleared in the moment before we had the lock.


def _copy_owner_and_mode(path: Path, draft: Path) -> None:
    try:
        old = path.stat()
    except FileNotFoundError:
        give_to_directory_owner(draft)
        return
    with suppress(OSError):  # Only root may give a file away, and not every file system has owners.
        os.chown(draft, old.st_uid, old.st_gid, follow_symlinks=False)
    with suppress(OSError):
        draft.chmod(stat.S_IMODE(old.st_mode))


def _give_free_name(draft: Path, path: Path) -> None:
    """Raises `FileExistsError` where a rename would replace what someone has made meanwhile."""
    try:
        path.hardlink_to(draft)
    except OSError:
        if path.exists():
            raise FileExistsError(path) from None
        draft.replace(path)  # A file system without links, such as a USB stick's.
