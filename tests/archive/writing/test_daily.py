from datetime import timedelta

import pytest

from lls_ingest import FrameKind
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.ingest.days import Parcel
from lls_ingest.settings.model import Settings
from lls_ingest.storage.name_log import rewritten_files
from tests.support import wire
from tests.support.syncs import record_syncs
from tests.support.waiting import PATIENCE_S

ONE, TWO = wire.strokes([1, 2])


def daily_files(root, **sections):
    return DailyFiles(ArchiveDirectory(root, "BABJ"), Settings.model_validate(sections))


def parcel(frames, days=0, may_be_archived=False):
    return Parcel(FrameKind.STROKE, wire.NOON.date() + timedelta(days=days), frames, may_be_archived)


def store(root, *parcels, **sections):
    """All of them wait in memory before the first is written, as they do while the disk fails."""
    files = daily_files(root, **sections)
    files.lock()
    for each in parcels:
        files.append(each)
    files.writer.start()
    unwritten = files.close(PATIENCE_S)
    files.unlock()
    assert not unwritten
    return b"".join(path.read_bytes() for path in sorted(root.glob("*.bin")))


@pytest.mark.parametrize(
    ("drop_duplicates", "stored"), [(True, TWO + ONE), (False, TWO + ONE + TWO)], ids=["on", "off"]
)
def test_copies_that_wait_for_the_disk_together_are_duplicates(tmp_path, drop_duplicates, stored):
    parcels = parcel(TWO + ONE, may_be_archived=True), parcel(TWO)
    assert store(tmp_path, *parcels, frames={"drop_duplicates": drop_duplicates}) == stored


def test_frame_is_known_at_once_in_whichever_file_it_went_to(tmp_path):
    parcels = (parcel(ONE, days) for days in (-40, -50, 0))
    assert store(tmp_path, *parcels, frames={"search_files": True}) == ONE


def test_frames_that_may_be_archived_are_searched_for(tmp_path):
    store(tmp_path, parcel(ONE))
    assert store(tmp_path, parcel(ONE + TWO, may_be_archived=True)) == ONE + TWO


def test_frames_are_always_searched_for_where_a_relay_could_bring_them_back(tmp_path):
    store(tmp_path, parcel(ONE))
    assert store(tmp_path, parcel(ONE + TWO), relay=[{}]) == ONE + TWO


def test_frames_are_searched_for_as_far_from_a_merge_as_they_may_be_late(tmp_path):
    store(tmp_path, parcel(ONE))
    rewritten_files(tmp_path).add(wire.flash_file())
    assert store(tmp_path, parcel(ONE + TWO, days=3), archive={"late_days": 3}) == ONE + TWO


def test_torn_tail_is_cut_before_a_file_grows(tmp_path):
    (tmp_path / wire.flash_file()).write_bytes(ONE + TWO[:40])
    assert store(tmp_path, parcel(TWO)) == ONE + TWO


def test_what_a_crash_left_is_synced_at_the_start(tmp_path, monkeypatch):
    (path := tmp_path / wire.flash_file()).write_bytes(ONE)
    synced = record_syncs(monkeypatch)
    daily_files(tmp_path).repair()
    assert path in synced


def test_every_manifest_of_an_earlier_file_is_kept(tmp_path):
    (tmp_path / "manifests").mkdir()
    for text in ("first", "second"):
        (tmp_path / "manifests" / f"{wire.flash_file()}.json").write_text(text)
        store(tmp_path, parcel(ONE))
        (tmp_path / wire.flash_file()).unlink()
    assert sorted(path.read_text() for path in tmp_path.glob("manifests/*.earlier.*")) == ["first", "second"]


def test_note_of_a_merge_is_synced(tmp_path, monkeypatch):
    synced = record_syncs(monkeypatch)
    rewritten_files(tmp_path).add(wire.flash_file())
    assert synced[-2:] == [tmp_path / "state" / "rewritten.jsonl", tmp_path / "state"]


def test_later_merge_is_noticed_too(tmp_path):
    reader = rewritten_files(tmp_path)
    for count in (1, 2):
        rewritten_files(tmp_path).add("name")
        assert reader.counts() == {"name": count}


def test_frame_just_appended_to_a_quiet_old_file_is_found_by_the_next_search(tmp_path):
    paths = [tmp_path / wire.flash_file(wire.NOON + timedelta(days=days)) for days in range(-30, 0)]
    for path in paths:
        path.write_bytes(TWO)
    files = daily_files(tmp_path)
    for _ in range(2):
        assert files.without_stored(paths[-1], ONE, may_be_stored=True) == ONE
    paths[0].write_bytes(TWO + ONE)
    files.after_append(paths[0], 1)
    assert files.without_stored(paths[-1], ONE, may_be_stored=True) == b""
