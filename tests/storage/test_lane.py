"""A lane's steps one at a time, in orders that the writer's threads meet only by chance."""

import errno
import os
from unittest import mock

import pytest

from lls_ingest.storage.lane import FileKeeper, Lane
from tests.support.syncs import record_syncs


class Searching(FileKeeper):
    def without_stored(self, path, data, may_be_stored):
        return data.replace(path.read_bytes(), b"") if path.exists() else data


@pytest.fixture
def lane(tmp_path):
    lane = Lane(tmp_path / "file", 3, Searching())
    yield lane
    lane.close()


def write(lane, data):
    lane.backlog.add(data)
    return lane.write(0)


def test_bytes_written_during_a_sync_wait_for_the_next_one(lane):
    write(lane, b"aaa")
    write(lane, b"bbb")
    lane.finish_sync(3, None, 0)
    assert lane.backlog.unsynced == 3


def test_large_backlog_is_written_in_whole_records(lane):
    write(lane, b"abc" * 2**21)
    assert lane.backlog.has_unwritten
    assert lane.path.stat().st_size % 3 == 0


def test_records_that_a_merge_adds_between_the_search_and_the_lock_are_left_out(lane, monkeypatch):
    monkeypatch.setattr(Searching, "before_open", lambda _, path: path.write_bytes(b"aaa"))
    write(lane, b"aaabbb")
    assert lane.path.read_bytes() == b"aaabbb"


def test_moved_file_is_synced_and_begun_again_once_the_running_sync_has_ended(lane, tmp_path, monkeypatch):
    write(lane, b"aaa")
    moved, synced = lane.path.rename(tmp_path / "moved"), record_syncs(monkeypatch)
    lane.is_syncing = True
    assert not write(lane, b"bbb")
    lane.finish_sync(0, None, 0)
    assert lane.write(0)
    assert (moved in synced, moved.read_bytes(), lane.path.read_bytes()) == (True, b"aaa", b"bbb")


def test_what_a_moved_file_cannot_sync_goes_into_the_new_one(lane, tmp_path, monkeypatch):
    write(lane, b"aaa")
    lane.path.rename(tmp_path / "moved")
    monkeypatch.setattr(os, "fdatasync", mock.Mock(side_effect=OSError(errno.EIO, "Input/output error")))
    lane.write(0)
    assert lane.path.read_bytes() == b"aaa"
