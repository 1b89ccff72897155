import os
import shutil
import tracemalloc
from datetime import timedelta

import numpy as np
import pytest

from lls_ingest import FrameKind
from lls_ingest.archive.closing.manifests import write_manifest
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.searching import keys
from lls_ingest.archive.searching.index import ArchiveIndex
from lls_ingest.archive.searching.run_file import saved_days
from lls_ingest.formats.layout import STROKE
from lls_ingest.ingest.days import Parcel
from tests.support import wire


def new_ones(index, frames, day=wire.NOON):
    return wire.split(index.without_known(Parcel(FrameKind.STROKE, day.date(), b"".join(frames))).data)


def test_index_follows_a_file_that_grows_and_shrinks(tmp_path):
    index, path, frames = (
        ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ")),
        tmp_path / wire.flash_file(),
        wire.strokes(range(300)),
    )
    for stop in (*range(0, 300, 7), 50):
        path.write_bytes(b"".join(frames[:stop]) + b"\xeb")
        assert new_ones(index, frames) == frames[stop:]


def test_frames_with_the_same_hash_are_told_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(keys, "_WEIGHTS", keys._WEIGHTS * 0)
    archived, twin = wire.strokes([1, 2])
    (tmp_path / wire.flash_file()).write_bytes(archived)
    assert new_ones(ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ")), [archived, twin]) == [twin]


@pytest.mark.parametrize("is_closed", [False, True])
def test_frame_is_known_whatever_file_it_lies_in(tmp_path, is_closed):
    for serial, days in enumerate((0, 1, -1, 3650, -3650)):
        (path := tmp_path / wire.flash_file(wire.NOON + timedelta(days=days))).write_bytes(wire.stroke(serial))
        if is_closed:
            write_manifest(DailyFile.at(path), [])
    (tmp_path / wire.flash_file().replace("BABJ", "BCWH")).write_bytes(wire.stroke(5))
    index = ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ"))
    assert new_ones(index, wire.strokes(range(7))) == wire.strokes([5, 6])
    with path.open("ab") as file:
        file.write(wire.stroke(6))
    index.note_append(path)
    assert new_ones(index, wire.strokes(range(7))) == wire.strokes([5])
    path.unlink()
    assert new_ones(index, wire.strokes(range(7))) == wire.strokes([4, 5, 6])


@pytest.mark.parametrize("cache", ["whole", "damaged"])
def test_large_file_is_read_once_for_its_strays(tmp_path, monkeypatch, cache):
    directory, other_day = ArchiveDirectory(tmp_path, "BABJ"), wire.NOON + timedelta(days=9)
    content = wire.stroke(1) + b"".join(wire.strokes(range(4000), other_day))
    (tmp_path / wire.flash_file(other_day)).write_bytes(content)
    new_ones(ArchiveIndex(directory), [wire.stroke(1)])
    saved = directory.strays_path(wire.flash_file(other_day))
    assert saved.read_bytes().startswith(b'{"version":2,')
    assert saved.read_bytes()[-12:].hex() == "4967720e0000006000000000"  # Saved keys must hash alike in every release.
    if cache == "damaged":
        saved.write_bytes(saved.read_bytes()[:-1] + b"?")
    reads, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *arguments: (reads.append(arguments[1]), pread(*arguments))[1])
    assert new_ones(ArchiveIndex(directory), wire.strokes([1, 2])) == [wire.stroke(2)]
    assert (sum(reads) > len(content)) == (cache == "damaged")


def test_version_1_strays_still_give_their_days_and_are_made_again(tmp_path):
    directory, name = ArchiveDirectory(tmp_path, "BABJ"), wire.flash_file(wire.NOON + timedelta(days=9))
    (tmp_path / name).write_bytes(wire.stroke(1))
    (saved := directory.strays_path(name)).parent.mkdir(parents=True)
    saved.write_bytes(b'{"version":1,"place":[[[88,0,0]],0],"days":[20635],"crc":0}\n')
    assert saved_days(saved) == {20635}
    assert new_ones(ArchiveIndex(directory), wire.strokes([1, 2])) == [wire.stroke(2)]


def grow(index, path, frames):
    for at in range(0, len(frames), 700):
        with path.open("ab") as file:
            file.write(b"".join(frames[at : at + 700]))
        index.note_append(path)
        assert new_ones(index, frames[at : at + 701]) == frames[at + 700 : at + 701]


@pytest.mark.parametrize("days", [0, 9])
@pytest.mark.parametrize("trouble", [None, "unwritable", "deleted", "head", "page", "another process"])
def test_keys_beyond_the_limit_are_found_whatever_becomes_of_their_runs(tmp_path, days, trouble):
    directory, frames = ArchiveDirectory(tmp_path, "BABJ"), wire.strokes(range(9001))
    path = tmp_path / wire.flash_file(wire.NOON + timedelta(days=days))
    if trouble == "unwritable":
        directory.state.touch()
    grow(index := ArchiveIndex(directory, most_held_keys=2000), path, frames[:-1])
    runs = list(directory.state.glob("*/*.bin*"))
    assert len(runs) > 2 or trouble == "unwritable"
    if trouble in ("deleted", "another process"):
        shutil.rmtree(directory.state)
    if trouble == "another process":
        new_ones(ArchiveIndex(directory, most_held_keys=5000), frames)
    for run in runs if trouble in ("head", "page") else ():
        content = run.read_bytes()
        run.write_bytes(
            content.replace(b'"lowest":', b'"lowest":9') if trouble == "head" else content[:-60] + bytes(60)
        )
    assert new_ones(index, frames) == frames[-1:]
    assert bool(index.runs_remade) == bool(trouble)
    assert new_ones(ArchiveIndex(directory, most_held_keys=2000), frames) == frames[-1:]


def test_saved_keys_spare_the_next_start_its_reading_unless_the_file_is_another(tmp_path, monkeypatch):
    directory, path, frames = (
        ArchiveDirectory(tmp_path, "BABJ"),
        tmp_path / wire.flash_file(),
        wire.strokes(range(9000)),
    )
    grow(ArchiveIndex(directory, most_held_keys=2000), path, frames)
    reads, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *arguments: (reads.append(arguments[1]), pread(*arguments))[1])
    assert new_ones(ArchiveIndex(directory), frames[:1]) == []
    assert sum(reads) < path.stat().st_size / 2
    path.write_bytes(b"".join(reversed(frames)))
    assert new_ones(ArchiveIndex(directory), frames) == []


@pytest.mark.parametrize("may_save", [True, False])
def test_many_files_share_one_limit_on_memory_and_few_keep_their_keys(tmp_path, may_save):
    days = [wire.NOON + timedelta(days=days) for days in range(10)]
    for day in days:
        rows = np.tile(STROKE.rows(wire.stroke(0, day)), (30_000, 1))
        rows[:, -6:-2] = np.arange(len(rows), dtype="<u4").view(np.uint8).reshape(-1, 4)
        rows.tofile(tmp_path / wire.flash_file(day))
    index = ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ"), may_save=may_save, most_held_keys=2000)
    new_ones(index, [wire.stroke(1, wire.NOON - timedelta(days=1))])
    tracemalloc.start()
    try:
        for day in days:
            assert new_ones(index, [wire.stroke(1, day)], day)
        assert tracemalloc.get_traced_memory()[0] < 30_000 * 12
    finally:
        tracemalloc.stop()
    assert len(list(tmp_path.glob("state/keys/*"))) == 8 * may_save


def test_search_without_patience_goes_on_with_what_has_been_read(tmp_path):
    (tmp_path / wire.flash_file(wire.NOON + timedelta(days=9))).write_bytes(wire.stroke(1))
    index = ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ"), patience_s=0)
    assert new_ones(index, [wire.stroke(1)]) == [wire.stroke(1)]
    while index.read_on():
        pass
    assert new_ones(index, [wire.stroke(1)]) == []


@pytest.mark.parametrize("days", [0, 9])
def test_file_whose_frames_have_changed_places_is_indexed_again(tmp_path, days):
    index = ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ"))
    path = tmp_path / wire.flash_file(wire.NOON + timedelta(days=days))
    for frames in (wire.strokes([2]), wire.strokes([1, 2])):
        path.write_bytes(b"".join(frames))
        index.note_append(path)
        assert new_ones(index, frames) == []


def test_stray_among_a_closed_files_own_frames_is_known_and_one_under_another_extension_is_not(tmp_path):
    other_day = wire.NOON + timedelta(days=9)
    (path := tmp_path / wire.flash_file(other_day)).write_bytes(wire.stroke(1) + wire.stroke(1, other_day))
    write_manifest(DailyFile.at(path), [])
    other = ArchiveDirectory(tmp_path, "BABJ", "copy").daily_path(FrameKind.STROKE, other_day.date())
    other.write_bytes(wire.stroke(2))
    assert new_ones(ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ")), wire.strokes([1, 2])) == [wire.stroke(2)]
