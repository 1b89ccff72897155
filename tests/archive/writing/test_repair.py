import errno
import os

import pytest
from structlog.testing import capture_logs

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.writing import repair as module
from lls_ingest.archive.writing.repair import repair_tail
from tests.support import wire
from tests.support.syncs import record_syncs

GOOD = b"".join(wire.strokes(range(5)))
MORE = b"".join(wire.strokes(range(5, 9)))


@pytest.fixture
def repair(tmp_path):
    def repair(content):
        """What is left of the file, or None, and what went to quarantine."""
        path = tmp_path / wire.flash_file()
        path.write_bytes(content)
        repair_tail(DailyFile.at(path), ArchiveDirectory(tmp_path, "BABJ"))
        saved = b"".join(copy.read_bytes() for copy in tmp_path.glob("quarantine/*"))
        return path.read_bytes() if path.exists() else None, saved

    return repair


@pytest.mark.parametrize(
    "tail",
    [MORE[:1], MORE[:87], bytes(4096), bytes(88 * 3), MORE[:40] + bytes(48), bytes(88 * 70_000)],
    ids=["one byte", "no terminator", "zeros", "whole frames of zeros", "zero-filled frame", "long zeros"],
)
def test_damaged_tail_moves_to_quarantine(repair, tail):
    assert repair(GOOD + tail) == (GOOD, tail)


@pytest.mark.parametrize("hole", [MORE[:40], bytes(88 * 2), bytes(4096)], ids=["half", "aligned", "block"])
def test_frames_behind_the_damage_stay(repair, hole):
    assert repair(GOOD + hole + MORE) == (GOOD + MORE, hole + MORE)


def test_frames_under_another_rule_or_with_odd_values_are_not_damage(repair):
    content = GOOD + wire.stroke(9, rule="xor8:3") + wire.with_bad_checksum(wire.stroke(10, kind=9))
    assert repair(content) == (content, b"")


@pytest.mark.parametrize("content", [b"", GOOD[:50]])
def test_file_without_a_frame_is_removed(repair, content):
    assert repair(content) == (None, content)


def test_nothing_is_cut_while_quarantine_cannot_take_it(repair, tmp_path):
    (tmp_path / "quarantine").touch()
    with pytest.raises(FileExistsError):
        repair(GOOD + b"tail")
    assert (tmp_path / wire.flash_file()).read_bytes() == GOOD + b"tail"


def test_missing_file_needs_no_repair(tmp_path):
    repair_tail(DailyFile.at(tmp_path / wire.flash_file()), ArchiveDirectory(tmp_path, "BABJ"))
    assert list(tmp_path.iterdir()) == []


def test_search_goes_back_over_holes_and_ends_at_a_sound_block(repair, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK_FRAMES", 2)
    old, tail = bytes(88) + GOOD, bytes(88) + MORE[:88] + bytes(88) + MORE[88:176]
    assert repair(old + tail) == (old + MORE[:176], tail)


def test_only_frames_of_the_files_kind_are_put_back_and_the_log_counts_them(repair):
    tail = b"\0" + wire.status() + MORE
    with capture_logs() as logs:
        assert repair(GOOD + tail) == (GOOD + MORE, tail)
    assert [(line["offset"], line["bytes_removed"], line["frames_salvaged"]) for line in logs] == [(440, 83, 4)]


def test_whole_file_is_left_in_silence(repair, tmp_path):
    with capture_logs() as logs:
        repair(GOOD)
    assert (logs, (tmp_path / "quarantine").exists()) == ([], False)


def test_cut_is_synced_after_its_copy(repair, tmp_path, monkeypatch):
    synced = record_syncs(monkeypatch)
    repair(GOOD + b"tail")
    assert synced[-2:] == [tmp_path / "quarantine", tmp_path / wire.flash_file()]


def test_removal_is_synced(repair, tmp_path, monkeypatch):
    synced = record_syncs(monkeypatch)
    repair(b"")
    assert synced == [tmp_path]


@pytest.mark.parametrize(("tail", "copies"), [(b"tail", [b"tail"]), (b"\0" + MORE, [])], ids=["cut", "untouched"])
def test_after_a_failed_sync_the_tail_is_in_just_one_place(repair, tmp_path, monkeypatch, tail, copies):
    fsync = os.fsync

    def fail_once_the_copy_is_safe(descriptor):
        if any(tmp_path.glob("quarantine/*.tail")) and not os.path.isdir(descriptor):  # noqa: PTH112
            raise OSError(errno.EIO, "Input/output error")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fail_once_the_copy_is_safe)
    with pytest.raises(OSError, match="Input/output"):
        repair(GOOD + tail)
    assert [copy.read_bytes() for copy in tmp_path.glob("quarantine/*")] == copies
    assert (tmp_path / wire.flash_file()).read_bytes() == (GOOD if copies else GOOD + tail)
