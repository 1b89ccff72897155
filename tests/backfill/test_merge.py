import fcntl
import random
import shutil
from datetime import timedelta
from itertools import permutations

import pytest

from lls_ingest.archive.closing.manifests import write_manifest
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.backfill.merge import merge
from lls_ingest.errors import OperatorError
from lls_ingest.ingest.days import DayRule
from tests.support import wire
from tests.support.process import run

RULE = DayRule("observation", 7)
NEXT_DAY = wire.NOON + timedelta(days=1)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.bin")}


def test_union_in_time_order_whatever_the_order_of_inputs_larger_than_memory(tmp_path):
    first = wire.strokes(range(30_000))
    first += [wire.stroke(9, (2026, 7, 1, 23, 59, 59)), wire.stroke(1, (2026, 7, 1, 23, 59, 60))]
    twins = sorted(wire.stroke(1, NEXT_DAY, order=order) for order in "<>")
    frames, rng = [*first, *twins, wire.status()], random.Random(1)
    inputs = [tmp_path / name for name in "abc"]
    for number, path in enumerate(inputs):
        share = [frame for at, frame in enumerate(frames) if at % 3 != number]
        rng.shuffle(share)
        path.write_bytes(
            b"".join([*share[:50], wire.stroke()[:30], wire.with_bad_checksum(wire.stroke(77_777)), *share[50:]])
        )
    for number, order in enumerate(permutations(inputs)):
        result = merge(
            order, ArchiveDirectory(tmp_path / str(number), "BABJ"), "any", RULE, lambda _: None, memory_bytes=300_000
        )
        assert contents(tmp_path / str(number)) == {
            wire.flash_file(): b"".join(first),
            wire.flash_file(NEXT_DAY): b"".join(twins),
            wire.status_file(): wire.status(),
        }
    assert set(result.damaged_bytes.values()) == {118}


def test_target_keeps_all_that_it_had_and_its_manifest_is_renewed(tmp_path):
    target, source = tmp_path / "archive" / wire.flash_file().replace("BABJ", "BCWH"), tmp_path / wire.flash_file()
    target.parent.mkdir()
    wrong_clock, unchecked = wire.stroke(0, wire.NOON - timedelta(weeks=1024)), wire.with_bad_checksum(wire.stroke(3))
    target.write_bytes(before := unchecked + wire.stroke(1) + wrong_clock + b"torn")
    write_manifest(DailyFile.at(target), [])
    source.write_bytes(wire.stroke(2) + wire.stroke(1))
    for status in (1, 0):
        result = run("merge", "--into", target.parent, source, target)
        assert (result.returncode, "4 of its bytes were no frames" in result.stderr) == (status, bool(status))
        assert target.read_bytes() == wrong_clock + wire.stroke(1) + wire.stroke(2) + unchecked
    assert [copy.read_bytes() for copy in target.parent.glob("quarantine/*")] == [before]
    assert "Manifests: 1. Faults: 0." in run("verify", target, "--checksum=none").stdout


def test_beside_a_daemon_past_days_are_merged_and_an_open_file_is_refused(daemon, tmp_path):
    now, source = wire.now(), tmp_path / "source"
    past = now - timedelta(days=2)
    daemon.start().udp().send(wire.stroke(1, now))
    daemon.wait_for_archive(wire.stroke(1, now))
    source.write_bytes(wire.stroke(2, past) + wire.stroke(3, now))
    result = run("merge", "--into", daemon.data, source)
    assert (result.returncode, "is being written by a running lls-ingest" in result.stderr) == (1, True)
    assert daemon.archived() == wire.stroke(1, now)
    source.write_bytes(wire.stroke(2, past))
    assert run("merge", "--into", daemon.data, source).returncode == 0
    daemon.udp().send(wire.stroke(4, past))
    daemon.wait_for_archive(wire.stroke(2, past) + wire.stroke(4, past) + wire.stroke(1, now))


def merge_into(folder, *inputs, day_by="observation"):
    return merge(inputs, ArchiveDirectory(folder, "BABJ"), "any", DayRule(day_by, 7), lambda _: None)


@pytest.mark.parametrize("day_by", ["observation", "arrival"])
def test_frames_are_filed_by_the_day_rule_and_what_is_held_anywhere_changes_nothing(tmp_path, day_by):
    on_time, late, wrong = (wire.stroke(1, NEXT_DAY + timedelta(days=days)) for days in (0, -1, 9000))
    (source := tmp_path / wire.flash_file(NEXT_DAY)).write_bytes(wrong + on_time + late)
    merge_into(tmp_path / "ours", source, day_by=day_by)
    assert (
        contents(tmp_path / "ours")
        == {
            "observation": {wire.flash_file(): late, source.name: on_time + wrong},
            "arrival": {source.name: late + on_time + wrong},
        }[day_by]
    )
    before = {path: path.stat().st_ino for path in tmp_path.glob("ours/*.bin")}
    for name in (wire.flash_file(NEXT_DAY + timedelta(days=99)), "capture"):
        merge_into(tmp_path / "ours", source, shutil.copy(source, tmp_path / name), day_by=day_by)
    assert {path: path.stat().st_ino for path in tmp_path.glob("ours/*.bin")} == before


def test_frame_that_two_inputs_have_under_different_days_is_stored_once(tmp_path):
    inputs = [tmp_path / wire.flash_file(wire.NOON + timedelta(days=days)) for days in (30, 40)]
    for path in inputs:
        path.write_bytes(wire.stroke(1))
    merge_into(tmp_path / "ours", *inputs)
    assert contents(tmp_path / "ours") == {inputs[0].name: wire.stroke(1)}


@pytest.mark.parametrize(
    "content", [wire.stroke(1), wire.stroke(1) + wire.stroke(7), None], ids=["cut", "changed", "gone"]
)
def test_file_that_its_manifest_does_not_vouch_for_is_named_and_the_evidence_kept(tmp_path, content):
    (target := tmp_path / wire.flash_file()).write_bytes(wire.stroke(1) + wire.stroke(2))
    vouched = write_manifest(DailyFile.at(target), []).sha256
    target.write_bytes(content) if content else target.unlink()
    (tmp_path / "more").write_bytes(wire.stroke(3))
    assert list(merge_into(tmp_path, tmp_path / "more").damage_found) == [target]
    assert [copy.read_bytes() for copy in tmp_path.glob("quarantine/*")] == [content] * bool(content)
    assert vouched in (tmp_path / "manifests" / f"{target.name}.json.earlier.1").read_text()


def test_file_that_a_writer_has_locked_is_not_replaced(tmp_path):
    (tmp_path / "more").write_bytes(wire.stroke(2))
    with (tmp_path / wire.flash_file()).open("wb", buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        file.write(wire.stroke(1))
        with pytest.raises(OperatorError, match="is being written"):
            merge_into(tmp_path, tmp_path / "more")
    assert contents(tmp_path) == {wire.flash_file(): wire.stroke(1)}


def test_file_that_a_writer_begins_during_the_merge_is_not_replaced(tmp_path):
    def begin_the_file(_bytes):
        if any(tmp_path.glob(".*.part")):
            (tmp_path / wire.flash_file()).write_bytes(wire.stroke(1))

    (tmp_path / "more").write_bytes(wire.stroke(2))
    with pytest.raises(OperatorError, match="begun by another program"):
        merge([tmp_path / "more"], ArchiveDirectory(tmp_path, "BABJ"), "any", RULE, begin_the_file)
    assert contents(tmp_path) == {wire.flash_file(): wire.stroke(1)}
