import os
from datetime import timedelta

import pytest

from lls_ingest import FrameKind
from lls_ingest.archive.closing.manifests import write_manifest
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.searching import frame_keys
from lls_ingest.archive.searching.index import ArchiveIndex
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
    monkeypatch.setattr(frame_keys, "_WEIGHTS", frame_keys._WEIGHTS * 0)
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
    assert saved.read_bytes().startswith(b'{"version":1,')
    assert saved.read_bytes()[-8:].hex() == "0000002093cee41c"  # Saved keys must hash alike in every release.
    if cache == "damaged":
        saved.write_bytes(saved.read_bytes()[:-1] + b"?")
    reads, pread = [], os.pread
    monkeypatch.setattr(os, "pread", lambda *arguments: (reads.append(arguments[1]), pread(*arguments))[1])
    assert new_ones(ArchiveIndex(directory), wire.strokes([1, 2])) == [wire.stroke(2)]
    assert (sum(reads) > len(content)) == (cache == "damaged")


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
