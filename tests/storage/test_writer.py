"""The writer on real files. Where a disk would have to misbehave, the system call is replaced."""

import errno
import fcntl
import os
import threading
from pathlib import Path
from unittest import mock

import pytest

from lls_ingest.storage.lane import FileKeeper
from lls_ingest.storage.writer import MAX_OPEN_FILES, Writer
from tests.support import wire
from tests.support.syncs import record_syncs
from tests.support.waiting import PATIENCE_S, wait_until

EIO = OSError(errno.EIO, "Input/output error")


@pytest.fixture
def writer(tmp_path):
    writer = Writer("archive", tmp_path, FileKeeper(), sync_interval_s=0.02, buffer_bytes=2**20)
    writer.start()
    yield writer
    writer.close(PATIENCE_S)
    assert writer.crash is None


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def holds(path, content):
    try:
        return path.read_bytes() == content
    except FileNotFoundError:
        return False


def test_file_and_its_directory_are_synced(writer, path, monkeypatch):
    synced = []
    for name in ("fsync", "fdatasync"):
        monkeypatch.setattr(os, name, lambda fd: synced.append(Path(f"/proc/self/fd/{fd}").readlink()))
    writer.submit(path, b"aaaa", 4)
    wait_until(lambda: not writer.held_bytes)
    assert synced == [path, path.parent]


def test_writes_go_on_while_a_sync_hangs(writer, path, monkeypatch):
    entered, release = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fdatasync", lambda _: (entered.set(), release.wait(PATIENCE_S)))
    writer.submit(path, b"aaaa", 4)
    assert entered.wait(PATIENCE_S)
    writer.submit(path, b"bbbb", 4)
    wait_until(lambda: holds(path, b"aaaabbbb"))
    assert writer.held_bytes == 8
    release.set()
    wait_until(lambda: not writer.held_bytes)


def test_after_a_failed_sync_the_bytes_are_written_again_and_counted_once(writer, path, monkeypatch):
    writer.submit(path, b"aaaa", 4)
    wait_until(lambda: not writer.held_bytes)
    real = os.fdatasync

    def lose_the_pages(_descriptor):
        monkeypatch.setattr(os, "fdatasync", real)
        with path.open("r+b") as file:
            file.seek(4)
            file.write(bytes(8))
        raise EIO

    monkeypatch.setattr(os, "fdatasync", lose_the_pages)
    writer.submit(path, b"bbbbcccc", 4)
    wait_until(lambda: not writer.held_bytes)
    assert path.read_bytes() == b"aaaabbbbcccc"
    assert writer.progress() == (12, 3, 0, 0, 0)


def test_sync_that_never_works_ends_with_the_bytes_written_and_reported(writer, path, monkeypatch):
    def fail(_descriptor):
        raise EIO

    monkeypatch.setattr(os, "fdatasync", fail)
    writer.submit(path, b"aaaa", 4)
    assert writer.close(PATIENCE_S) == {}
    assert (path.read_bytes(), writer.unsynced_bytes, writer.error) == (b"aaaa", 4, EIO)


def test_half_record_that_cannot_be_cut_at_once_is_cut_before_the_next_write(writer, path, monkeypatch):
    real_write, results = os.write, [6, EIO]

    def write(descriptor, data):
        if isinstance(result := results.pop(0), OSError):
            raise result
        return real_write(descriptor, data[:result])

    def truncate(_descriptor, _size):
        monkeypatch.undo()
        raise EIO

    monkeypatch.setattr(os, "write", write)
    monkeypatch.setattr(os, "ftruncate", truncate)
    writer.submit(path, b"aaaabbbbcccc", 4)
    wait_until(lambda: not writer.held_bytes)
    assert (path.read_bytes(), results) == (b"aaaabbbbcccc", [])


def test_file_that_cannot_be_opened_holds_up_no_other(writer, path, tmp_path):
    path.mkdir()
    writer.submit(path, b"aaaa", 4)
    writer.submit(tmp_path / "other", b"bbbb", 4)
    wait_until(lambda: writer.error and holds(tmp_path / "other", b"bbbb"))
    assert writer.close(PATIENCE_S) == {path: b"aaaa"}
    assert writer.progress() == (4, 1, 0, 0, 0)


def test_more_files_than_may_be_open_are_all_written(writer, tmp_path, monkeypatch):
    open_at_sync = []

    def count_open(_descriptor):
        targets = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
        open_at_sync.append(sum(target.startswith(f"{tmp_path}/") for target in targets))

    monkeypatch.setattr(os, "fdatasync", count_open)
    paths = [tmp_path / str(number) for number in range(3 * MAX_OPEN_FILES)]
    for path in paths:
        writer.submit(path, b"aaaa", 4)
    assert writer.close(PATIENCE_S) == {}
    assert all(holds(path, b"aaaa") for path in paths)
    assert max(open_at_sync) <= MAX_OPEN_FILES
    assert writer.progress() == (4 * len(paths), len(paths), 0, 0, 0)


def test_bytes_that_could_not_be_synced_are_cut_off_and_given_to_a_caller_who_asks(writer, path, monkeypatch):
    writer.submit(path, b"aaaa", 4)
    wait_until(lambda: not writer.held_bytes)
    monkeypatch.setattr(os, "fdatasync", mock.Mock(side_effect=EIO))
    writer.submit(path, b"bbbb", 4)
    writer.begin_closing(gives_up_unsynced=True)
    assert writer.close(PATIENCE_S) == {path: b"bbbb"}
    assert (path.read_bytes(), writer.progress().bytes_written, writer.unsynced_bytes) == (b"aaaa", 4, 0)


class Searching(FileKeeper):
    def without_stored(self, path, data, may_be_stored):
        stored = path.read_bytes() if path.exists() else b""
        return b"".join(record for record in wire.split(data, 4) if record not in stored)


@pytest.fixture
def searching(tmp_path):
    writer = Writer("archive", tmp_path, Searching(), sync_interval_s=0.02, buffer_bytes=2**20)
    writer.start()
    yield writer
    writer.close(PATIENCE_S)


def test_records_that_another_program_adds_while_it_has_the_file_are_left_out(searching, path):
    with path.open("wb", buffering=0) as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        searching.submit(path, b"aaaabbbb", 4)
        wait_until(lambda: searching.error)
        other.write(b"aaaa")
    wait_until(searching.barrier())
    assert (path.read_bytes(), searching.progress()) == (b"aaaabbbb", (4, 1, 0, 4, 1))


def test_records_whose_sync_failed_are_not_taken_for_stored_while_they_cannot_be_cut(searching, path, monkeypatch):
    def fail_once(name):
        real = getattr(os, name)
        monkeypatch.setattr(os, name, lambda *_: (monkeypatch.setattr(os, name, real), mock.Mock(side_effect=EIO)()))

    fail_once("fdatasync")
    fail_once("ftruncate")
    searching.submit(path, b"aaaa", 4)
    wait_until(searching.barrier())
    assert (path.read_bytes(), searching.progress().bytes_left_out) == (b"aaaa", 0)


def test_barrier_waits_for_every_file(writer, path, tmp_path):
    path.mkdir()
    writer.submit(path, b"aaaa", 4)
    writer.submit(tmp_path / "other", b"bbbb", 4)
    is_synced = writer.barrier()
    wait_until(lambda: writer.held_bytes == 4)
    assert not is_synced()
    path.rmdir()
    wait_until(is_synced)


def test_no_file_is_closed_unsynced_to_make_room_for_another(tmp_path, monkeypatch):
    synced, paths = record_syncs(monkeypatch), [tmp_path / str(number) for number in range(MAX_OPEN_FILES + 1)]
    crowded = Writer("archive", tmp_path, FileKeeper(), sync_interval_s=60, buffer_bytes=2**20)
    for path in paths:
        crowded.submit(path, b"aaaa", 4)
    crowded.start()
    crowded.close(PATIENCE_S)
    assert set(synced) == {tmp_path, *paths}


def test_writer_whose_thread_has_died_gets_another_for_what_it_holds(writer, path, monkeypatch):
    monkeypatch.setattr(FileKeeper, "before_open", mock.Mock(side_effect=[MemoryError, None]))
    writer.submit(path, b"aaaa", 4)
    wait_until(lambda: writer.crash)
    assert (writer.close(PATIENCE_S), path.read_bytes()) == ({}, b"aaaa")


def test_file_that_is_moved_during_a_sync_stays_open_until_that_ends(writer, path, tmp_path, monkeypatch):
    entered, release = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fdatasync", lambda _: entered.is_set() or (entered.set(), release.wait(PATIENCE_S)))
    writer.submit(path, b"aaaa", 4)
    assert entered.wait(PATIENCE_S)
    path.rename(tmp_path / "moved")
    writer.submit(path, b"bbbb", 4)
    writer.submit(tmp_path / "other", b"cccc", 4)
    wait_until(lambda: holds(tmp_path / "other", b"cccc"))
    assert not path.exists()
    release.set()
    wait_until(lambda: holds(path, b"bbbb"))
