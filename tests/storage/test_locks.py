import errno
import fcntl
import os
import tempfile
from pathlib import Path

import pytest

from lls_ingest.errors import OperatorError
from lls_ingest.storage.locks import DirectoryInUseError, DirectoryLock, exclusively


def is_locked(path):
    """Even against one who would share it."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


def refuse_new_files(monkeypatch, code):
    def refuse(**_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)


@pytest.fixture
def root(tmp_path):
    return tmp_path / "archive"


@pytest.fixture
def lock(root):
    lock = DirectoryLock(root)
    yield lock
    lock.release()


def test_lock_file_is_held_for_the_block_only(root):
    with exclusively(root / "lock"):
        assert is_locked(root / "lock")
    assert not is_locked(root / "lock")


def test_lock_file_is_never_a_link(tmp_path):
    (tmp_path / "lock").symlink_to(tmp_path / "other")
    with pytest.raises(OSError, match="symbolic links"), exclusively(tmp_path / "lock"):
        pass
    assert not (tmp_path / "other").exists()


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_lock_file_belongs_to_the_owner_of_the_directory(tmp_path):
    os.chown(tmp_path, 1234, 1234)
    with exclusively(tmp_path / "lock"):
        assert (tmp_path / "lock").stat().st_uid == 1234


def test_directory_has_one_writer_at_a_time(lock, root):
    lock.acquire()
    lock.renew()
    assert is_locked(root)
    with pytest.raises(DirectoryInUseError, match="another lls-ingest is writing"):
        DirectoryLock(root).acquire()
    lock.release()
    assert not is_locked(root)


def test_refusal_leaves_no_descriptor_open(lock, root):
    lock.acquire()
    with pytest.raises(BlockingIOError):
        DirectoryLock(root).renew()
    assert [link.resolve() for link in Path("/proc/self/fd").iterdir() if link.exists()].count(root) == 1


def test_lock_follows_the_name_when_the_directory_is_moved(lock, root):
    lock.acquire()
    moved = root.rename(root.with_name("moved"))
    lock.renew()
    assert (is_locked(root), is_locked(moved)) == (True, False)


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
def test_full_disk_is_no_reason_to_refuse(lock, root, monkeypatch, code):
    refuse_new_files(monkeypatch, code)
    lock.acquire()
    assert is_locked(root)


def test_directory_that_cannot_be_written_is_refused_and_let_go(lock, root, monkeypatch):
    refuse_new_files(monkeypatch, errno.EROFS)
    with pytest.raises(OperatorError, match="Read-only file system"):
        lock.acquire()
    assert not is_locked(root)


def test_file_in_the_way_is_named(lock, root):
    root.touch()
    with pytest.raises(OperatorError, match="A file is in the way"):
        lock.acquire()
