import fcntl
import hashlib
import json
import shutil
from datetime import timedelta

import pytest
from structlog.testing import capture_logs

from lls_ingest import ArchiveFollower
from lls_ingest.archive.closing.closer import DayCloser
from lls_ingest.archive.closing.manifests import read_manifest, write_manifest
from lls_ingest.archive.closing.reopening import ClosedFiles
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.settings.model import Archive
from lls_ingest.stations.locator import Station
from lls_ingest.storage.name_log import rewritten_files
from tests.support import wire

MIDNIGHT = wire.NOON + timedelta(hours=12)


def day(offset):
    return wire.NOON + timedelta(days=offset)


class Bench:
    def __init__(self, root, keep_days=0, readers=()):
        self.root = root
        self.running_s = 0
        settings = Archive(keep_days=keep_days, late_days=1)
        self.closer = DayCloser(ArchiveDirectory(root, "BABJ"), settings, readers, lambda: self.running_s)

    def append(self, when, serial=1):
        with (self.root / wire.flash_file(when)).open("ab") as file:
            file.write(wire.stroke(serial, when))

    def tend(self, now, after_days=0):
        self.running_s += after_days * 86_400
        with capture_logs() as log:
            self.closer.tend(now.timestamp(), [Station("57494", "武汉", *wire.WUHAN)])
        return [(event["event"], event.get("day"), event.get("renewed")) for event in log]

    def days(self):
        return sorted(int(path.stem[-2:]) for path in self.root.glob("*_BABJ_*.bin"))


def test_day_is_closed_at_ten_past_midnight_and_late_frames_renew_it(tmp_path):
    bench = Bench(tmp_path)
    bench.append(day(0), 7)
    bench.append(day(1))
    assert bench.tend(MIDNIGHT + timedelta(seconds=599)) == []
    now = MIDNIGHT + timedelta(seconds=600)
    assert (bench.tend(now), bench.tend(now)) == ([("day_closed", "2026-07-01", False)], [])
    bench.append(day(0), 3)
    assert bench.tend(now) + bench.tend(now) == [("day_closed", "2026-07-01", True)]
    assert json.loads((tmp_path / "manifests" / f"{wire.flash_file()}.json").read_text()) == {
        "version": 1,
        "file": wire.flash_file(),
        "bytes": 176,
        "sha256": hashlib.sha256(wire.stroke(7) + wire.stroke(3)).hexdigest(),
        "frames": 2,
        "stations": ["57494"],
        "first_time": "2026-07-01T12:00:00.0000003+08:00",
        "last_time": "2026-07-01T12:00:00.0000007+08:00",
    }


def test_days_missed_while_down_are_caught_up_once(tmp_path):
    for offset in (0, 1, 20):
        Bench(tmp_path).append(day(offset))
    assert [each for _, each, _ in Bench(tmp_path).tend(day(25))] == ["2026-07-21", "2026-07-02", "2026-07-01"]
    assert Bench(tmp_path).tend(day(25)) == []


@pytest.mark.parametrize("content", [wire.stroke(1), wire.strokes(range(3))[0] * 3], ids=["cut", "changed and grown"])
def test_damage_to_a_closed_file_is_never_covered_by_a_new_manifest(tmp_path, content):
    bench = Bench(tmp_path)
    bench.append(day(0), 1)
    bench.append(day(0), 2)
    bench.tend(day(1))
    (tmp_path / wire.flash_file()).write_bytes(content)
    assert [event for _ in range(3) for event, *_ in bench.tend(day(1))] == ["manifest_mismatch"]
    assert read_manifest(tmp_path / wire.flash_file()).frames == 2


def test_retention_removes_only_our_own_closed_days_and_no_clock_jump_empties_it(tmp_path):
    bench = Bench(tmp_path, keep_days=3)
    for offset in range(6):
        bench.append(day(offset))
    others = [
        tmp_path / wire.flash_file().replace("BABJ", "BCWH"),
        tmp_path / "UPAR-LLS-StationMetadata_I_54511_202001.xml",
    ]
    for path in others:
        path.write_bytes(wire.stroke())
    bench.tend(day(5))
    assert bench.days() == [3, 4, 5, 6]
    for years in (20, 40, -20):
        bench.tend(day(365 * years))
    assert bench.days() == [3, 4, 5, 6]
    bench.tend(day(6), after_days=1)
    assert bench.days() == [4, 5, 6]
    assert all(path.exists() for path in others)
    assert len(list(tmp_path.glob("manifests/*"))) == 3


def test_nothing_is_removed_by_default(tmp_path):
    bench = Bench(tmp_path)
    for offset in range(3):
        bench.append(day(offset))
    bench.tend(day(3000))
    assert bench.days() == [1, 2, 3]


def test_retention_waits_for_a_reader(tmp_path):
    bench = Bench(tmp_path, keep_days=1, readers=[tmp_path / "position"])
    with ArchiveFollower(tmp_path, tmp_path / "position", clock=day(0).timestamp) as follower:
        for offset in range(3):
            bench.append(day(offset))
        follower.rewind()  # So that it looks for new files at once.
        follower.commit(follower.poll())
        follower.poll()
    bench.tend(day(9))
    assert bench.days() == [2, 3]


def test_file_is_held_for_keep_days_of_running_whatever_its_date_and_the_clock(tmp_path):
    bench = Bench(tmp_path, keep_days=2)
    bench.tend(day(0))
    for offset in range(6):
        bench.append(day(offset))
        bench.tend(day(offset + 1))
    bench.tend(day(400), after_days=1.5)
    bench = Bench(tmp_path, keep_days=2)
    bench.append(day(1), 2)
    bench.tend(day(9))
    assert bench.days() == [1, 2, 3, 4, 5, 6]
    bench.tend(day(9), after_days=0.6)
    assert bench.days() == [2, 5, 6]
    bench.tend(day(9), after_days=1.5)
    assert bench.days() == [5, 6]


@pytest.mark.parametrize("sign", ["its frames", "recent.json", "rewritten.jsonl"])
def test_first_estimate_spares_an_old_date_with_any_sign_of_being_new(tmp_path, sign):
    bench, old = Bench(tmp_path, keep_days=1), wire.flash_file(day(-3653))
    for offset in (1, 2):
        bench.append(day(offset))
    (tmp_path / old).write_bytes(wire.stroke(1, day(3 if sign == "its frames" else -3653)))
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / sign).write_text(f'{{"version": 1, "file": "{old}", "newer": {{"{old}": 0}}}}\n')
    bench.tend(day(3))
    assert sorted(path.name for path in tmp_path.glob("*.bin")) == [old, wire.flash_file(day(2))]


@pytest.mark.parametrize(("held_s", "days"), [("86400.0", [2]), ("86399.0", [1, 2]), ("1e999", [1, 2])])
def test_version_1_of_the_holding_times_is_read_and_damage_removes_nothing(tmp_path, held_s, days):
    bench = Bench(tmp_path, keep_days=1)
    for offset in (0, 1):
        bench.append(day(offset))
    (tmp_path / "state").mkdir()
    file = f'"{wire.flash_file()}":{{"bytes":88,"held_s":{held_s}}}'
    (tmp_path / "state" / "held.json").write_text(f'{{"version":1,"files":{{{file}}}}}')
    bench.tend(day(2))
    assert bench.days() == days


@pytest.mark.parametrize("hindrance", ["changed since its manifest", "open for writing", "no position", "quarantine"])
def test_retention_waits(tmp_path, hindrance):
    bench = Bench(tmp_path, keep_days=1, readers=[tmp_path / "position"] * (hindrance == "no position"))
    for offset in (0, 1):
        bench.append(day(offset))
    bench.tend(day(1))
    with (tmp_path / wire.flash_file()).open("r+b", buffering=0) as file:
        if hindrance == "open for writing":
            fcntl.flock(file, fcntl.LOCK_EX)
        elif hindrance == "changed since its manifest":
            file.write(wire.stroke(8) + wire.stroke(9))
        bench.tend(day(1), after_days=0.1)
        if hindrance == "quarantine":
            (tmp_path / "quarantine").mkdir()
            (tmp_path / "quarantine" / "20260701.jsonl").write_text("{}")
        bench.tend(day(9), after_days=5)
    assert bench.days() == [1, 2]


def test_damaged_file_or_manifest_is_named_when_a_new_manifest_is_written(tmp_path):
    (tmp_path / wire.flash_file()).write_bytes(wire.stroke(1) + bytes(88) + wire.stroke(2))
    (tmp_path / "manifests").mkdir()
    (tmp_path / "manifests" / f"{wire.flash_file()}.json").write_text("{")
    assert [event for event, *_ in Bench(tmp_path).tend(day(1))] == ["manifest_unusable", "file_damaged", "day_closed"]
    assert (tmp_path / "manifests" / f"{wire.flash_file()}.json.earlier.1").read_text() == "{"


def test_retention_waits_for_the_slowest_reader_and_for_one_that_a_merge_has_set_back(tmp_path):
    readers = [tmp_path / "quick", tmp_path / "slow"]
    bench = Bench(tmp_path, keep_days=1, readers=readers)
    for offset in range(4):
        bench.append(day(offset))
    for reader, days in zip(readers, (3, 2), strict=True):
        with ArchiveFollower(tmp_path, reader, clock=day(0).timestamp) as follower:
            for _ in range(days):
                follower.commit(follower.poll())
    bench.tend(day(0))
    rewritten_files(tmp_path).add(wire.flash_file())
    bench.tend(day(9), after_days=5)
    assert bench.days() == [1, 3, 4]


def test_retention_keeps_a_file_that_grows_just_before_it_is_locked(tmp_path, monkeypatch):
    bench, flock = Bench(tmp_path, keep_days=1), fcntl.flock
    for offset in (0, 1):
        bench.append(day(offset))
    bench.tend(day(1))

    def lock_late(file, operation):
        if operation == fcntl.LOCK_EX | fcntl.LOCK_NB:
            bench.append(day(0), 2)
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", lock_late)
    bench.tend(day(9), after_days=5)
    assert (tmp_path / wire.flash_file()).read_bytes() == wire.stroke(1) + wire.stroke(2)


def test_file_that_keeps_growing_or_is_renewed_by_a_merge_is_announced_again(tmp_path):
    bench, renewal = Bench(tmp_path), [("day_closed", "2026-07-01", True)]
    for serial, events in enumerate([[("day_closed", "2026-07-01", False)], [], [], renewal]):
        bench.append(day(0), serial)
        bench.running_s += 40
        assert bench.tend(day(1)) == events
    bench.append(day(0), 9)
    write_manifest(DailyFile.at(tmp_path / wire.flash_file()), [])
    assert bench.tend(day(1)) == renewal


def test_draft_of_a_killed_command_is_cleared(tmp_path):
    (draft := tmp_path / f".{wire.flash_file()}.123.part").touch()
    Bench(tmp_path).tend(day(1))
    assert not draft.exists()


def test_day_that_an_earlier_release_closed_is_remembered_when_it_goes_with_its_manifest(tmp_path):
    bench, path = Bench(tmp_path), tmp_path / wire.flash_file()
    bench.append(day(0))
    write_manifest(DailyFile.at(path), [])
    bench.tend(day(30))
    path.unlink()
    shutil.rmtree(tmp_path / "manifests")
    assert ClosedFiles(ArchiveDirectory(tmp_path, "BABJ")).had_earlier_file(path)
