"""Whatever reads a file gets true times from it alone."""

from datetime import timedelta

import pytest
import typer

from lls_ingest import ArchiveFollower, FrameError, Reason, read_array, read_records
from lls_ingest.archive.closing.manifests import write_manifest
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.searching.index import ArchiveIndex
from lls_ingest.backfill.merge import merge
from lls_ingest.cli.inspect import inspect
from lls_ingest.formats.layout import STATUS
from lls_ingest.ingest.days import DayRule
from lls_ingest.inspection.verify import Verifier
from tests.support import times, wire

DAY = wire.NOON.replace(month=3, day=15, hour=0)
MOMENTS = [DAY + timedelta(seconds=1237 * n) for n in range(69)]


def written(folder, frames, name=None):
    path = folder / (name or wire.status_file(DAY))
    path.write_bytes(b"".join(frames))
    return path


@pytest.mark.parametrize("year", [2020, 2026, 2032, 2038])
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("make", [times.status, times.stroke])
def test_file_that_mixes_all_dialects_is_read(tmp_path, make, order, year):
    moments = [time.replace(year=year) for time in MOMENTS]
    sent = [(name, time, (100.5 + n, 30.5978)) for time in moments for n, name in enumerate(times.DIALECTS)]
    frames = [make(name, time, place=place, order=order) for name, time, place in sent]
    path = written(tmp_path, frames, wire.status_file(moments[0]))
    assert [(each.time, (each.longitude, each.latitude)) for each in read_records(path)] == [each[1:] for each in sent]


@pytest.mark.parametrize("dialect", times.UNMIXED)
def test_other_frames_tell_in_a_file_with_no_date(tmp_path, dialect):
    path = written(tmp_path, [times.status(dialect, time) for time in MOMENTS], "capture.bin")
    assert read_array(path)["time_utc"].astype("M8[s]").astype(int).tolist() == [t.timestamp() for t in MOMENTS]


@pytest.mark.parametrize("dialect", times.UNMIXED)
def test_frames_with_no_position_are_read_among_other_makers(tmp_path, dialect):
    frames = [frame for t in MOMENTS for frame in (wire.status(t), times.status(dialect, t, place=times.NO_FIX))]
    assert [each.time for each in read_records(written(tmp_path, frames))][1::2] == MOMENTS


@pytest.mark.parametrize(
    ("dialect", "damaged"),
    [
        ("standard", times.status("short", DAY)),
        ("standard", wire.status((2026, 3, 0x15, 0x18, 0, 0))),
        ("bcd", times.status("bcd-year", (2026, 3, 15, 10, 0, 0))),
        ("bcd-short", times.status("short", (2038, 3, 15, 10, 0, 0))),
    ],
)
def test_time_that_is_impossible_in_its_stations_dialect_is_damage(tmp_path, dialect, damaged):
    frames = [times.status(dialect, time) for time in MOMENTS]
    path = written(tmp_path, [*frames[:9], damaged, *frames[9:]])
    with pytest.raises(FrameError) as refusal:
        read_array(path)
    assert (refusal.value.reason, refusal.value.offset) == (Reason.TIME, 9 * 82)
    assert [fault.offset for fault in Verifier("any", lambda _: None).faults_in(path)] == [9 * 82]


def test_sensor_that_is_replaced_during_the_day_is_read(tmp_path):
    frames = [times.status("bcd" if n > 60 else "short", time) for n, time in enumerate(MOMENTS)]
    assert [each.time for each in read_records(written(tmp_path, frames))] == MOMENTS


@pytest.mark.parametrize("dialect", ["bcd-short", "short", "bcd-year"])
def test_follower_gives_true_times_frame_by_frame_also_after_a_restart(tmp_path, dialect):
    written(tmp_path, [times.status(dialect, time) for time in MOMENTS])
    read = []
    for most in (40, 1, 1, 1, 99):
        with ArchiveFollower(tmp_path, tmp_path / "position", clock=DAY.timestamp) as follower:
            delivery = follower.poll(most)
            read += [each.time for each in delivery.records()]
            follower.commit(delivery)
    assert read == MOMENTS


def test_merge_manifest_and_search_go_by_the_true_date(tmp_path):
    moments = [time.replace(year=2038) for time in MOMENTS]
    frames = [times.status("short", time) for time in moments]
    source = written(tmp_path, frames[::-1], wire.status_file(moments[0]))
    directory = ArchiveDirectory(tmp_path / "archive", "BABJ", "")
    merge([source], directory, "any", DayRule("observation", 7), lambda _: None)
    assert (directory.root / source.name).read_bytes() == b"".join(frames)
    manifest = write_manifest(DailyFile.at(directory.root / source.name), [])
    assert (manifest.first_time, manifest.last_time) == (moments[0].isoformat(), moments[-1].isoformat())
    assert ArchiveIndex(directory).knows(STATUS, STATUS.rows(b"".join(frames))).all()


def test_inspect_names_the_dialect_and_what_it_had_to_guess(tmp_path, capsys):
    with pytest.raises(typer.Exit):
        inspect(written(tmp_path, [times.status("bcd-short")], "capture.bin"))
    shown = capsys.readouterr().out
    assert "bcd-short" in shown
    assert "guessed for 1 of 1" in shown
