import errno
import os
from contextlib import closing

import pytest

from lls_ingest.storage import append_file
from lls_ingest.storage.append_file import AppendFile
from tests.support.syncs import record_syncs


@pytest.fixture
def path(tmp_path):
    return tmp_path / "records"


@pytest.fixture
def file(path):
    """Has one record of four bytes from an earlier run."""
    path.write_bytes(b"old.")
    with closing(AppendFile(path, 4)) as file:
        yield file


def fail(*_):
    raise OSError(errno.EIO, "Input/output error")


def take_only(disk, room):
    """The disk takes three bytes a call, until it has taken `room`."""
    write = os.write

    def short_write(descriptor, data):
        nonlocal room
        written = write(descriptor, data[: min(3, room)]) if room else fail()
        room -= written
        return written

    disk.setattr(os, "write", short_write)


def test_short_writes_are_continued(file, path, monkeypatch):
    with monkeypatch.context() as disk:
        take_only(disk, 8)
        file.append(b"one.two.")
    assert (path.read_bytes(), file.size, file.interference()) == (b"old.one.two.", 12, None)


@pytest.mark.parametrize(("room", "kept"), [(0, b"old."), (3, b"old."), (4, b"old.one."), (7, b"old.one.")])
def test_failed_write_leaves_whole_records(file, path, monkeypatch, room, kept):
    with monkeypatch.context() as disk:
        take_only(disk, room)
        with pytest.raises(OSError, match="Input/output"):
            file.append(b"one.two.")
    assert (path.read_bytes(), file.size) == (kept, len(kept))


def test_nothing_is_appended_behind_bytes_that_could_not_be_cut(file, path, monkeypatch):
    file.append(b"one.")
    with monkeypatch.context() as disk:
        disk.setattr(os, "ftruncate", fail)
        file.roll_back(4)
        assert file.interference() is None
        with pytest.raises(OSError, match="Input/output"):
            file.append(b"two.")
    file.append(b"two.")
    assert path.read_bytes() == b"old.two."
    os.truncate(path, 9)
    assert file.interference() == "extended"


def test_truncation_by_another_program_never_leaves_zeros(file, path):
    os.truncate(path, 0)
    file.roll_back(4)
    file.append(b"one.")
    assert path.read_bytes() == b"one."


def test_name_is_synced_with_the_first_sync_that_works(file, path, monkeypatch):
    synced = record_syncs(monkeypatch)
    with monkeypatch.context() as disk:
        disk.setattr(append_file, "sync_directory", fail)
        with pytest.raises(OSError, match="Input/output"):
            file.sync()
    file.sync()
    file.sync()
    assert synced == [path, path, path.parent, path]


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda path: path.unlink(), "deleted"),
        (lambda path: path.rename(path.with_name("other")), "moved"),
        (lambda path: (path.rename(path.with_name("other")), path.write_bytes(b"new.")), "moved"),
        (lambda path: (path.rename(path.with_name("other")), path.symlink_to(path)), "unreachable"),
        (lambda path: os.truncate(path, 3), "truncated"),
        (lambda path: os.truncate(path, 5), "extended"),
    ],
)
def test_interference_is_named(file, path, change, word):
    change(path)
    assert file.interference() == word


def test_second_writer_is_refused_until_the_first_has_closed(path):
    with closing(AppendFile(path, 4)) as first:
        first.append(b"one.")
        with pytest.raises(OSError, match="another program has locked it"):
            AppendFile(path, 4)
    with closing(AppendFile(path, 4)) as second:
        assert second.size == 4


def test_file_that_is_replaced_before_it_is_locked_is_refused_and_let_go(path, monkeypatch):
    flock, other = append_file.fcntl.flock, path.with_name("other")
    with monkeypatch.context() as race:
        race.setattr(append_file.fcntl, "flock", lambda *lock: (path.rename(other), path.touch(), flock(*lock)))
        with pytest.raises(OSError, match="moved while it was being opened"):
            AppendFile(path, 4)
    AppendFile(other, 4).close()


def test_empty_file_is_removed_only_if_it_is_still_ours(path):
    AppendFile(path, 4).close()
    assert not path.exists()
    with closing(AppendFile(path, 4)):
        path.write_bytes(b"new.")
    assert path.read_bytes() == b"new."


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_new_file_belongs_to_the_owner_of_the_directory(path):
    os.chown(path.parent, 1234, 1234)
    with closing(AppendFile(path, 4)):
        assert path.stat().st_uid == 1234
