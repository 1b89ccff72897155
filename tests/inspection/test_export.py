import csv
import io
import json

import pyarrow.parquet
import pytest

from tests.support import wire
from tests.support.metadata import plain
from tests.support.process import run


@pytest.fixture
def path(tmp_path):
    return tmp_path / wire.flash_file()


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
