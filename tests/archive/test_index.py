from datetime import timedelta

from lls_ingest import FrameKind
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.index import ArchiveIndex
from lls_ingest.ingest import duplicates
from lls_ingest.ingest.pipeline import Parcel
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
    monkeypatch.setattr(duplicates, "_WEIGHTS", duplicates._WEIGHTS * 0)
    archived, twin = wire.strokes([1, 2])
    (tmp_path / wire.flash_file()).write_bytes(archived)
    assert new_ones(ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ")), [archived, twin]) == [twin]


def test_frame_filed_under_a_neighbouring_day_is_known(tmp_path):
    index, next_day = ArchiveIndex(ArchiveDirectory(tmp_path, "BABJ")), wire.NOON + timedelta(days=1)
    (tmp_path / wire.flash_file()).write_bytes(wire.stroke(1))
    (tmp_path / wire.flash_file(next_day)).write_bytes(wire.stroke(2))
    assert new_ones(index, wire.strokes([1, 2])) == new_ones(index, wire.strokes([1, 2]), next_day) == []
