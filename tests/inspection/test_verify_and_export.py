import csv
import io
import json
import os
import subprocess

import pyarrow.parquet
import pytest

from lls_ingest import CHECKSUM_RULES
from lls_ingest.archive.closing.manifests import write_manifest
from lls_ingest.archive.directory import DailyFile
from lls_ingest.inspection.verify import Verifier
from tests.support import wire
from tests.support.metadata import plain
from tests.support.process import COMMAND, run

GOOD = b"".join(wire.strokes(range(100)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / wire.flash_file()


def faults(path, checksum="any"):
    return [(fault.offset, fault.problem) for fault in Verifier(checksum, lambda _: None).faults_in(path)]


def test_any_named_rule_passes_also_mixed(path):
    rules = enumerate(CHECKSUM_RULES[:-1])
    path.write_bytes(GOOD + b"".join(wire.stroke(1, place=(100 + n, 30), rule=rule, order=">") for n, rule in rules))
    assert (faults(path), len(faults(path, "sum8:0"))) == ([], 8)


def test_damage_that_happens_to_fit_another_rule_is_still_found(path):
    path.write_bytes(GOOD + wire.stroke(100, rule="xor8:3"))
    assert faults(path) == [(8800, "the checksum does not fit the rule (88 bytes)")]


def test_each_fault_has_its_offset(path):
    path.write_bytes(wire.stroke(kind=7) + wire.status() + wire.stroke(1) + bytes(5) + wire.stroke()[:9])
    assert [offset for offset, _ in faults(path)] == [0, 88, 258, 263]


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (GOOD[:-88], "manifest says 8,800"),
        (GOOD[88:] + GOOD[:88], "SHA-256"),
        (GOOD + wire.stroke(), "not in the manifest"),
    ],
    ids=["shorter", "changed", "longer"],
)
def test_manifest_catches_what_the_frames_do_not_show(path, content, problem):
    path.write_bytes(GOOD)
    write_manifest(DailyFile.at(path), [])
    path.write_bytes(content)
    ((_, found),) = faults(path)
    assert problem in found


def test_whole_archive(path, tmp_path):
    path.write_bytes(GOOD)
    write_manifest(DailyFile.at(path), [])
    path.rename(tmp_path / "UPAR-LLS-FlashData_C_BABJ_20260231.bin")
    (tmp_path / wire.status_file()).touch()
    (tmp_path / "UPAR-LLS-StationMetadata_I_11111_201710.xml").write_text(plain())
    result = run("verify", tmp_path)
    assert result.returncode == 1
    for expected in (
        "impossible date",
        "missing, but has a manifest",
        "is empty",
        "record of station 54511",
        "Faults: 4.",
    ):
        assert expected in result.stdout


@pytest.fixture
def export(tmp_path):
    (tmp_path / "UPAR-LLS-StationMetadata_I_54511_201710.xml").write_text(plain())
    site, path = (116.469, 39.8067), tmp_path / "frames.bin"
    frames = [
        wire.stroke(1234567, (2026, 7, 1, 7, 59, 60), place=site, order=">"),
        wire.status(values=(0.1, 999999, float("inf"), *[1] * 8), place=site),
        wire.stroke(5, kind=3),
        wire.stroke(6, kind=999999, subsecond=b"///////", place=(999999, 999999)),
    ]
    path.write_bytes(b"".join(frames))
    return lambda *options: run("export", path, *options)


def test_json_lines_have_plain_names_shortest_floats_and_nulls(export):
    stroke, status, _, missing = export("--format=jsonl").stdout.splitlines()
    assert stroke.startswith(
        '{"kind":"stroke","time":"2026-07-01T07:59:60.1234567+08:00","station":"54511","longitude":116.469,"latitude":39.8067,'
    )
    assert '"peak_time_100ns":42,' in stroke
    assert '"time":"2026-07-01T12:00:00+08:00"' in status
    assert '"work_status":10,"dop":0.1,"crystal_offset_hz":null,"board_temperature_c":null' in status
    assert [json.loads(missing)[key] for key in ("station", "longitude", "stroke_type", "subsecond_100ns")] == [
        None
    ] * 4


def test_csv_and_parquet_hold_the_same(export, tmp_path):
    rows = list(map(json.loads, export().stdout.splitlines()))
    for row, cells in zip(rows, csv.DictReader(io.StringIO(export("--format=csv").stdout)), strict=True):
        assert {key: cells[key] for key in row} == {
            key: "" if value is None else str(value) for key, value in row.items()
        }
    export("--output", tmp_path / "out.parquet")
    for row, stored in zip(rows, pyarrow.parquet.read_table(tmp_path / "out.parquet").to_pylist(), strict=True):
        assert {key: stored[key] for key in row} == pytest.approx(row)


@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        (["--station=54511"], [135, None]),
        (["--station=114.05E30.60N", "--station=99999"], [5]),
        (["--type=+IC", "--type=1"], [5]),
        (["--since=2026-07-01T12:00", "--until=2026-07-01T04:00:00.000001Z"], [None, 5, 6]),
        (["--until=2026-07-01T12:00"], [135]),
    ],
)
def test_filters(export, options, numbers):
    assert [json.loads(line).get("number") for line in export(*options).stdout.splitlines()] == numbers


@pytest.mark.parametrize("command", ["export", "verify"])
def test_quiet_on_a_closed_pipe(path, command):
    path.write_bytes(GOOD + b"x")
    read_end, write_end = os.pipe()
    os.close(read_end)
    result = subprocess.run([COMMAND, command, path], stdout=write_end, stderr=subprocess.PIPE, check=False)
    os.close(write_end)
    assert result.stderr == b""
