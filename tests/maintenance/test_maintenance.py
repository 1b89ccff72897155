import json
import os
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import pytest

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.maintenance.store import MOST_WINDOWS, change_windows, read_windows
from lls_ingest.maintenance.windows import Window, ended, open_windows, spans_during, started
from tests.support import wire
from tests.support.metadata import plain
from tests.support.process import free_port, run
from tests.support.waiting import wait_until

NOON_S = wire.NOON.timestamp()
VERSION_1 = (
    b'{"version":1,"windows":[{"station":"57494","name":"A","start_s":1782878400.0,"until_s":1782885600.0,'
    b'"note":"mast","was_ended":false}]}'
)


@pytest.fixture
def maintenance(daemon, tmp_path):
    (tmp_path / "stations.xml").write_text(plain({"StationID": "57494"}, {"StationID": "11111"}))
    run("metadata", "import", tmp_path / "stations.xml", "--config", daemon.config)
    return lambda *arguments: run("maintenance", *arguments, "--config", daemon.config)


def listed(maintenance, *options):
    return json.loads(maintenance("list", "--json", *options).stdout)


def test_window_is_in_the_first_answer_after_a_start_and_its_end_reaches_the_daemon(daemon, maintenance):
    assert "维护中" in maintenance("start", "57494", "--for", "1h30m", "--note", "更换天线", "--lang=zh").stdout
    (window,) = listed(maintenance)
    stations = daemon.start().stations()
    assert stations["57494"]["maintenance"] == {"start": window["start"], "until": window["until"], "note": "更换天线"}
    assert stations["11111"]["maintenance"] is None
    assert 'lls_station_maintenance{station="57494"} 1.0' in daemon.get("/metrics")[1]
    assert "Maintenance ended" in maintenance("end", "57494").stdout
    wait_until(lambda: not daemon.stations()["57494"]["maintenance"])
    assert "Was not under maintenance" in maintenance("end", "57494").stdout
    assert (listed(maintenance), [each["state"] for each in listed(maintenance, "--all")]) == ([], ["over"])


def test_unregistered_station_is_archived_as_ever_and_a_damaged_file_changes_nothing(daemon, maintenance):
    daemon.start().udp().send(wire.status(wire.now(), place=(100, 40)))
    saved = daemon.data / "state/stations.json"
    wait_until(lambda: saved.exists() and "100.00E" in saved.read_text())
    maintenance("start", "100.00E40.00N", "--for=2h")
    wait_until(lambda: daemon.stations()["100.00E40.00N"]["maintenance"])
    (daemon.data / "state/maintenance.json").write_text("{")
    daemon.wait_for("maintenance_unreadable")
    daemon.udp().send(wire.stroke(1, wire.now(), place=(100, 40)))
    daemon.wait_for_health(frames_archived=2)
    assert daemon.stations()["100.00E40.00N"]["maintenance"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("start 57494 5749 --for=2h", "no station '5749'"),
        ("end 5749", "no station '5749'"),
        ("start 57494", "either --for or --until"),
        ("start 57494 --for=2", "not a length of time"),
        ("start 57494 --for=0h", "within the next"),
        ("start 57494 --until=2020-01-01T08:00", "it is now"),
        ("start 57494 --for=2h --note=\x1b[2J", "plain text"),
    ],
)
def test_mistake_is_named_and_changes_nothing(daemon, maintenance, arguments, message):
    result = maintenance(*arguments.split())
    assert (result.returncode, message in result.stderr) == (2, True), result.stderr
    assert not (daemon.data / "state/maintenance.json").exists()


def test_damaged_file_is_an_error_for_list_and_is_kept_by_start(daemon, maintenance):
    (daemon.data / "state/maintenance.json").write_bytes(VERSION_1[:40])
    assert maintenance("list").returncode == 1
    assert "is damaged" in maintenance("start", "57494", "--for=2h").stderr
    assert (daemon.data / "state/maintenance.json.unusable.1").read_bytes() == VERSION_1[:40]
    assert len(listed(maintenance)) == 1


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_what_root_writes_stays_the_daemons(tmp_path):
    os.chown(tmp_path, 4242, 4242)
    change_windows(ArchiveDirectory(tmp_path, "BABJ"), lambda old: old, pytest.fail)
    assert [path.stat().st_uid for path in tmp_path.rglob("*")] == [4242] * 3


def test_commands_at_the_same_time_lose_no_window(tmp_path):
    directory = ArchiveDirectory(tmp_path, "BABJ")

    def start(station):
        change_windows(directory, lambda old: started(old, {station: ""}, 0, 9, None), pytest.fail)

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(start, "abcdefgh"))
    assert len(read_windows(directory)) == 8


def test_oldest_window_makes_room_with_a_warning(tmp_path):
    windows, warnings = [Window("a", "", n, n + 1) for n in range(MOST_WINDOWS + 1)], []
    _, kept = change_windows(ArchiveDirectory(tmp_path, "BABJ"), lambda _: windows, warnings.append)
    assert (kept, len(warnings)) == (windows[1:], 1)


def test_version_1_opens(tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/maintenance.json").write_bytes(VERSION_1)
    assert read_windows(ArchiveDirectory(tmp_path, "BABJ")) == [Window("57494", "A", NOON_S, NOON_S + 7200, "mast")]


def test_second_start_moves_the_end_and_keeps_the_start_and_the_note():
    windows = started(started([], {"a": "A"}, 100, 200, "mast"), {"a": "A"}, 150, 900, None)
    assert windows == [Window("a", "A", 100, 900, "mast")]
    assert (list(open_windows(windows, 899)), open_windows(windows, 900)) == (["a"], {})
    assert len(started(windows, {"a": "A"}, 900, 1000, None)) == 2


def test_wrong_clock_silences_nothing_unasked():
    ahead = started([], {"a": "A"}, 4e9, 4e9 + 60, None)
    assert (open_windows(ahead, NOON_S), ended(ahead, ["a"], NOON_S)) == ({}, [])
    assert started(ahead, {"a": "A"}, 5, 9, None) == [Window("a", "A", 5, 9)]
    assert open_windows(ahead, 4e9 - 2)
    assert not open_windows(ended(ahead, ["a"], 4e9 + 30), 4e9 + 10)


def test_spans_are_cut_to_the_days_and_joined():
    hours = [(-20, -11), (0, 2), (1, 1.5), (11, 30), (40, 41)]
    windows = [Window("a", "", NOON_S + 3600 * start, NOON_S + 3600 * end) for start, end in hours]
    spans = spans_during(windows, date(2026, 7, 1), date(2026, 7, 1))["a"]
    assert [tuple((each - NOON_S) / 3600 for each in span) for span in spans] == [(-12, -11), (0, 2), (11, 12)]


def test_status_takes_a_station_under_maintenance_for_no_trouble(daemon):
    daemon.configure(health={"http": f"127.0.0.1:{free_port()}"}).start().udp().send(
        wire.status(wire.now(), work=b"11")
    )
    (station,) = wait_until(daemon.stations)
    assert run("status", "--config", daemon.config).returncode == 1
    wait_until(lambda: run("maintenance", "start", station, "--for=1h", "--config", daemon.config).returncode == 0)
    wait_until(lambda: daemon.stations()[station]["maintenance"])
    result = run("status", "--config", daemon.config)
    assert (result.returncode, "Maintenance" in result.stdout) == (0, True)
