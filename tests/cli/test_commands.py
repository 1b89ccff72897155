import os
import re
import socket
import subprocess
import sys

import pytest

from lls_ingest import read_records
from tests.support import wire
from tests.support.process import COMMAND, ROOT, run


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("name", ["lls-ingest.toml", "container.toml"])
def test_check_config_shows_the_settings_of_the_shipped_files(name):
    result = run("check-config", "--config", ROOT / "config" / name)
    assert result.returncode == 0
    assert 'listen[1].address "0.0.0.0:18484"' in words(result.stdout)


@pytest.mark.parametrize("command", ["check-config", "run"])
def test_bad_or_missing_configuration_is_one_line_and_status_2(tmp_path, command):
    path = tmp_path / "bad.toml"
    result = run(command, "--config", path)
    assert (result.returncode, result.stderr.startswith(f"error: {path}: No such file")) == (2, True)
    path.write_text('center = "BABJ"')
    result = run(command, "--config", path)
    assert result.returncode == 2
    assert result.stderr == f"error: {path}: center is not a known key: did you mean centre?\n"


def test_inspect_summarises_and_lists(tmp_path):
    path = tmp_path / "[red]frames.bin"
    path.write_bytes(wire.stroke(7654321, kind=3) + wire.status(work=b"11", order=">") + wire.stroke(5))
    result = run("inspect", path, "--limit=2")
    assert result.returncode == 0
    for expected in [
        "[red]frames.bin Frames 1 status, 2 stroke Earliest 2026-07-01T12:00:00+08:00",
        "Latest 2026-07-01T12:00:00.7654321+08:00",
        "Self-test 1 abnormal Stroke types 1 -CG, 1 +IC Byte order 2 little-endian, 1 big-endian",
        "Checksum sum8:0 fits 3",
        "2026-07-01 12:00:00.7654321 +IC 114.0513 30.5978 177 0.500 -0.250 1.500 42 300",
        "The first 2 of 3 frames",
    ]:
        assert expected in words(result.stdout)


@pytest.mark.parametrize(
    ("content", "expected"),
    [(wire.stroke() + wire.stroke()[:9], "offset 88, 9 bytes: the frame is cut short"), (b"", "Frames none")],
    ids=["torn", "empty"],
)
def test_inspect_fails_on_a_faulty_file(tmp_path, content, expected):
    (tmp_path / "file").write_bytes(content)
    result = run("inspect", tmp_path / "file")
    assert (result.returncode, expected in words(result.stdout)) == (1, True)


def test_inspect_is_quiet_on_a_closed_pipe(tmp_path):
    (tmp_path / "file").write_bytes(wire.stroke())
    read_end, write_end = os.pipe()
    os.close(read_end)
    command = [COMMAND, "inspect", tmp_path / "file"]
    result = subprocess.run(command, stdout=write_end, stderr=subprocess.PIPE, check=False)
    os.close(write_end)
    assert result.stderr == b""


def test_simulate_writes_a_new_file_and_never_an_existing_one(tmp_path):
    path = tmp_path / "storm.bin"
    arguments = [
        "simulate",
        "--output",
        path,
        "--start=2026-07-01T23:59:50",
        "--duration=20",
        "--checksum=xor8:2",
    ]
    assert run(*arguments).returncode == 0
    assert {record.time.day for record in read_records(path, checksum="xor8:2")} == {1, 2}
    result = run(*arguments)
    assert (result.returncode, "exists already" in result.stderr) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [([], "give either sockets"), (["--udp=18484"], "not an address"), (["--start=noon"], "not a time")],
)
def test_simulate_explains_wrong_usage(arguments, message):
    result = run("simulate", *arguments)
    assert (result.returncode, message in result.stderr) == (2, True)


def test_simulate_explains_a_port_where_nobody_listens():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        result = run("simulate", f"--tcp=127.0.0.1:{closed.getsockname()[1]}", "--speed=0")
    assert (result.returncode, "Connection refused. Check that" in result.stderr) == (1, True)


def test_demo_archives_every_intact_frame_and_shows_an_alarm_and_its_end():
    command, environment = [sys.executable, ROOT / "scripts" / "demo.py"], os.environ | {"DEMO_SECONDS": "2"}
    output = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    intact = sum(map(int, re.findall(r"Intact +(\d+) frames", output)))
    assert f"archived {intact:,} frames" in output
    for part in output.split("The history:"):
        assert ("Station degraded" in part, "Station recovered" in part) == (True, True)
