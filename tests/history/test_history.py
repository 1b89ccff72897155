import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.history.files import FILE_BYTES, MOST_FILES
from lls_ingest.history.reading import Query, find_events, newest_first
from lls_ingest.history.recorder import History
from lls_ingest.maintenance.store import change_windows
from lls_ingest.maintenance.windows import started
from lls_ingest.totals import Totals
from tests.support import wire
from tests.support.process import run
from tests.support.waiting import wait_until

NOON_S = wire.NOON.timestamp()
VERSION_1 = (
    b'{"version":1,"time":"2026-07-01T12:00:00.000000+08:00","kind":"state","station":"57494","name":"A",'
    b'"state":"degraded","was":"ok","reasons":["self_test","dop"]}\n'
)


@pytest.fixture
def directory(daemon):
    return ArchiveDirectory(daemon.data, "BABJ")


@pytest.fixture
def history(directory):
    return History(directory, lambda: NOON_S)


def found(directory, **query):
    return newest_first(find_events(directory, [], Query(**query), NOON_S), query.get("limit"))


def test_version_1_is_told_in_both_languages_among_damage_and_repeats(daemon, directory, history):
    (directory.state / "history").mkdir(parents=True)
    damaged = VERSION_1.replace(b'"station"', b'"st\xff"') + b"\0\0\n"
    (directory.state / "history/00000001.jsonl").write_bytes(VERSION_1 + damaged + VERSION_1 + VERSION_1[:70])
    history.record("alarm", topic="disk", text="磁盘剩余空间不足")
    history.write()
    assert [event["kind"] for event in found(directory)] == ["state", "alarm"]
    assert "OK → Degraded: Self-test failed; DOP out of limits" in run("history", "--config", daemon.config).stdout
    assert "告警: 磁盘剩余空间不足" in run("history", "--lang=zh", "--config", daemon.config).stdout


def test_events_from_many_threads_in_one_instant_are_paged_without_loss(daemon, directory):
    history = History(directory, lambda: NOON_S + 1)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: (history.record("alarm", f"s{number}"), history.write()), range(20)))
    change_windows(directory, lambda old: started(old, dict.fromkeys("abcde", ""), NOON_S, NOON_S + 9, ""), pytest.fail)
    daemon.start()
    events, before = [], "2026-07-02"
    while page := json.loads(daemon.get(f"/api/history?limit=3&before={before}")[1])["events"]:
        events, before = events + page, page[-1]["time"]
    assert [event.get("action") for event in events] == ["end"] * 5 + [None] * 20 + ["start"] * 5
    assert [each["station"] for each in json.loads(daemon.get("/api/history?station=s1")[1])["events"]] == ["s1"]
    assert {daemon.get(f"/api/history?{query}")[0] for query in ("limit=0", "limit=x", "before=noon")} == {400}
    daemon.stop()

    def told(*options):
        return json.loads(run("history", "--json", "--config", daemon.config, *options).stdout)["events"]

    assert told("--since=2026-07-01T12:00:01", "--until=2026-07-01T12:00:02") == events[5:25]
    assert [each["action"] for each in told() if each["kind"] == "daemon"] == ["stop", "start"]


def test_events_wait_for_a_failing_disk_up_to_a_limit(directory, history):
    directory.state.mkdir(parents=True)
    (directory.state / "history").touch()
    for _ in range(5):
        history.record("alarm", text="x" * (FILE_BYTES // 4))
    with pytest.raises(FileExistsError):
        history.write()
    (directory.state / "history").unlink()
    history.write()
    history.measure(totals := Totals())
    assert (len(found(directory)), totals.history_events_dropped) == (3, 2)


def test_oldest_file_makes_room(directory, history):
    (folder := directory.state / "history").mkdir(parents=True)
    for number in range(1, MOST_FILES + 1):
        with (folder / f"{number:08}.jsonl").open("wb") as file:
            file.truncate(FILE_BYTES)
    history.record("alarm")
    history.write()
    assert sorted(int(path.stem) for path in folder.iterdir()) == list(range(2, MOST_FILES + 2))


def test_each_change_of_state_is_recorded_once_over_a_restart(daemon, directory):
    def changes():
        return [(each["was"], each["state"], each["reasons"]) for each in found(directory, station="114.05E30.60N")]

    daemon.start().udp().send(wire.status(wire.now(), work=b"11"))
    wait_until(changes)
    daemon.stop()
    daemon.configure(health={"status_period_s": 0.1}).start().wait_for("station_silent")
    daemon.stop()
    daemon.start().stop()
    silence, fault = changes()
    assert (fault, silence[:2]) == (("ok", "degraded", ["self_test"]), ("degraded", "silent"))
