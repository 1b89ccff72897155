"""A day that an operator has compressed is still that day."""

import bz2
import gzip
import lzma
import os
import zipfile
from datetime import timedelta
from itertools import count

import pytest

from lls_ingest import ArchiveFollower, FrameKind, read_array, read_records
from lls_ingest.archive.closing.manifests import write_manifest
from lls_ingest.archive.closing.reopening import ClosedFiles
from lls_ingest.archive.closing.retention import Retention
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.reading.days import day_frames
from lls_ingest.archive.searching.compressed import CompressedDays
from lls_ingest.archive.searching.index import ArchiveIndex
from lls_ingest.formats.beijing import DAY_S, day_of
from lls_ingest.formats.layout import STROKE
from tests.support import wire
from tests.support.process import run

DAY = wire.NOON.date()
SUFFIXES = [".bin.gz", ".bin.bz2", ".bin.xz", ".bin.zip", ".zip"]


def strokes(serials, time=wire.NOON):
    return b"".join(wire.strokes(serials, time))


def compress(path, suffix=".bin.gz", keep=False):
    packed = path.with_suffix(suffix)
    if packed.suffix == ".zip":
        with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(path, path.name)
    else:
        packed.write_bytes({".gz": gzip, ".bz2": bz2, ".xz": lzma}[packed.suffix].compress(path.read_bytes()))
    if not keep:
        path.unlink()
    return packed


@pytest.fixture
def directory(tmp_path):
    (tmp_path / "archive").mkdir()
    return ArchiveDirectory(tmp_path / "archive", "BABJ")


@pytest.fixture
def plain(directory):
    """A closed day of six strokes."""
    path = directory.root / wire.flash_file()
    path.write_bytes(strokes(range(6)))
    write_manifest(DailyFile.at(path), [])
    return path


def add_late(directory, plain, serials):
    ClosedFiles(directory).begin_again(plain)
    plain.write_bytes(strokes(serials))


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_day_is_the_union_with_its_late_frames(directory, plain, suffix):
    compress(plain, suffix)
    add_late(directory, plain, [5, 6])
    data = b"".join(each.rows.tobytes() for each in day_frames(directory, FrameKind.STROKE, DAY, pytest.fail))
    assert sorted(wire.split(data)) == sorted(wire.strokes(range(7)))


def test_library_reads_each_file_of_a_zip(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "days.zip", "w") as archive:
        archive.writestr("a.bin", strokes([1, 2]))
        archive.writestr("b.bin.gz", gzip.compress(strokes([3])))
    assert [each.number for each in read_records(path)] == read_array(path)["number"].tolist() == [1, 2, 3]


def test_library_gives_the_records_before_a_cut_and_then_its_cause(tmp_path):
    (path := tmp_path / "cut").write_bytes(gzip.compress(strokes([1, 2, 3]), 0)[:-50])
    records = []
    with pytest.raises(ValueError, match="gzip data breaks off"):
        records.extend(read_records(path))
    assert [each.number for each in records] == [1, 2]


@pytest.mark.parametrize("command", ["inspect", "verify", "export", "merge"])
def test_commands_read_a_compressed_file_and_name_a_cut(plain, tmp_path, command):
    packed, more = compress(plain), ["--into", tmp_path / "merged"] * (command == "merge")
    whole = run(command, packed, *more)
    assert (whole.returncode, whole.stderr) == (0, "")
    packed.write_bytes(packed.read_bytes()[:-4])
    cut = run(command, packed, *more)
    assert cut.returncode == 1
    assert "is cut short" in cut.stdout + cut.stderr


def test_verify_holds_each_file_against_its_own_manifest(directory, plain):
    packed = compress(plain)
    (directory.root / "july.zip").touch()
    assert "Files: 1. Frames: 6. Manifests: 1. Faults: 0." in run("verify", directory.root).stdout
    add_late(directory, plain, [6, 7, 8])
    write_manifest(DailyFile.at(plain), [])
    result = run("verify", directory.root)
    assert "Files: 2. Frames: 9. Manifests: 2. Faults: 0." in result.stdout
    assert "july.zip was passed over" in result.stderr
    packed.write_bytes(gzip.compress(strokes(range(1, 7))))
    assert f"{packed}: the content is not what the manifest" in run("verify", directory.root).stdout


def test_report_is_the_same_after_compression_and_names_what_it_passes_over(directory, plain, tmp_path):
    (config := tmp_path / "config.toml").write_text(f'[archive]\ndirectory = "{directory.root}"\n')
    (status := directory.root / wire.status_file()).write_bytes(wire.status())
    arguments = ("report", "--day", str(DAY), "--format", "csv", "-c", config)
    before = run(*arguments).stdout
    compress(plain, keep=True)
    compress(status, ".zip")
    plain.with_suffix(".bin.zst").write_bytes(b"\x28\xb5\x2f\xfd")
    plain.with_suffix(".bin.old").touch()
    after = run(*arguments)
    assert after.stdout == before != ""
    assert ".bin.zst is a zstd archive" in after.stderr
    assert ".bin.old was passed over" in after.stderr


def test_merge_adds_only_what_the_compressed_day_lacks(directory, plain, tmp_path):
    packed = compress(plain)
    (given := tmp_path / "given.bin").write_bytes(strokes(range(3, 9)))
    result = run("merge", given, "--into", directory.root)
    assert (result.returncode, plain.read_bytes()) == (0, strokes([6, 7, 8]))
    assert f"{packed.name} is part of its day" in result.stdout
    assert run("merge", packed.rename(tmp_path / packed.name), "--into", directory.root).returncode == 0
    assert plain.read_bytes() == strokes(range(9))


def test_search_finds_frames_of_any_date_in_a_compressed_day(directory, plain):
    stray = strokes([9], wire.NOON - timedelta(days=5))
    plain.write_bytes(strokes(range(6)) + stray)
    write_manifest(DailyFile.at(plain), [])
    compress(plain)
    assert ArchiveIndex(directory).knows(STROKE, STROKE.rows(strokes([5, 6]) + stray)).tolist() == [True, False, True]


@pytest.mark.parametrize("limit", ["time", "memory"])
def test_search_past_a_limit_says_so_and_takes_the_frame_for_new(directory, plain, limit):
    plain.write_bytes(strokes([0]) * 9000 + strokes([1]))
    problems, rows = [], STROKE.rows(strokes([0, 1]))
    limits = {"patience_s": 0.5} if limit == "time" else {"most_frames": 8500}
    days = CompressedDays(directory, problems.append, steady=count().__next__, **limits)
    days.note_change(DailyFile.at(compress(plain)))
    assert days.find(STROKE, day_of(DAY), rows).tolist() == [True, False]
    assert "not searched to its end" in problems[0]
    assert days.find(STROKE, day_of(DAY), rows).tolist() == [True, limit == "time"]


@pytest.mark.parametrize("is_late", [True, False])
def test_retention_leaves_what_belongs_with_a_compressed_day(directory, plain, is_late):
    packed = compress(plain, keep=not is_late)
    if is_late:
        add_late(directory, plain, [6])
        write_manifest(DailyFile.at(plain), [])
    retention = Retention(directory, 1, [], count(step=9 * DAY_S).__next__)
    for _ in range(2):
        retention.remove_old({DAY: [DailyFile.at(plain)], DAY + timedelta(1): []}, DAY + timedelta(9))
    assert (packed.exists(), plain.exists()) == (True, is_late)
    assert (directory.root / "manifests" / f"{plain.name}.json").exists()


def follow(directory, now=wire.NOON):
    return ArchiveFollower(directory.root, directory.root.parent / "position", clock=now.timestamp)


def drain(follower):
    data = b""
    follower.rewind()
    while delivery := follower.poll(2):
        assert str(delivery.file) == wire.flash_file()
        data += delivery.data
        follower.commit(delivery)
    return data


@pytest.mark.parametrize("had", [0, 2, 6])
def test_target_gets_the_rest_of_a_day_that_was_compressed_while_it_was_away(directory, plain, had):
    with follow(directory) as follower:
        if had:
            follower.commit(follower.poll(had))
    compress(plain)
    add_late(directory, plain, [6])
    with follow(directory) as follower:
        assert follower.lag_frames() == 7 - had
        assert drain(follower) == strokes(range(had, 7))
    with follow(directory) as follower:
        assert drain(follower) == b""


def test_day_compressed_under_a_follower_comes_once(directory, plain):
    with follow(directory) as follower:
        follower.commit(follower.poll(2))
        plain.with_suffix(".bin.gz").write_bytes(gzip.compress(plain.read_bytes(), 0)[:150])
        follower.rewind()
        follower.commit(follower.poll(1))
        compress(plain)
        assert drain(follower) == strokes([3, 4, 5])


def test_new_follower_leaves_earlier_compressed_days(directory, plain):
    compress(plain)
    for _ in range(2):
        with follow(directory, wire.NOON + timedelta(1)) as follower:
            assert drain(follower) == b""


def test_follower_names_a_day_that_it_cannot_finish(directory, plain):
    follow(directory).close()
    plain.with_suffix(".bin.gz").write_bytes(gzip.compress(plain.read_bytes(), 0)[:200])
    plain.unlink()
    with follow(directory) as follower, pytest.warns(UserWarning, match="is cut short"):
        assert drain(follower) == strokes([0, 1])


def test_follower_names_an_unreadable_day_beside_its_late_frames(directory, plain):
    follow(directory).close()
    (packed := plain.with_suffix(".bin.zst")).write_bytes(b"\x28\xb5\x2f\xfd")
    os.utime(packed, (0, 0))
    with follow(directory) as follower, pytest.warns(UserWarning, match="zstd"):
        follower.poll()
