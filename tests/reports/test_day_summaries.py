import gzip
import json
from datetime import timedelta

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.maintenance.store import change_windows
from lls_ingest.maintenance.windows import Window
from tests.support import wire
from tests.support.process import run
from tests.support.waiting import wait_until

DAY = (wire.now() - timedelta(days=3)).replace(hour=0, minute=0, second=0)
STATION = "114.05E30.60N"
VERSION_1 = '{"version":1,"made_from":"%s","periods_expected":2880,"stations":{"%s":[114.05,30.6,false,720,9,0]}}'


def statuses(periods, **fields):
    """Every other stamp is a second early, and so in the period before."""
    return b"".join(wire.status(DAY + timedelta(seconds=30 * n - n % 2), **fields) for n in periods)


def started_with(daemon, frames, place=wire.WUHAN):
    daemon.data.mkdir()
    (daemon.data / wire.status_file(DAY)).write_bytes(frames)
    daemon.start().udp().send(wire.status(wire.now(), place=place))
    return next(iter(wait_until(daemon.stations)))


def the_day(daemon, station=STATION):
    answer = wait_until(
        lambda: not (got := json.loads(daemon.get(f"/api/stations/{station}/days")[1]))["pending"] and got
    )
    days = {each.pop("day"): each for each in answer["days"]}
    own = days.pop(f"{DAY:%F}")
    assert [each["arrival_rate"] for each in days.values()] == [None] * 29
    return own


def test_days_follow_the_archive_and_agree_with_the_report(daemon):
    started_with(daemon, statuses(range(1441)))
    assert the_day(daemon) == {
        "arrival_rate": 1441 / 2880,
        "outage_s": 43_170,
        "self_test_failed_s": 0,
        "maintenance_s": 0,
    }
    window = Window(STATION, "", DAY.timestamp() + 43_200, DAY.timestamp() + 90_000)
    change_windows(ArchiveDirectory(daemon.data, "BABJ"), lambda _: [window], print)
    (daemon.data / wire.status_file(DAY).replace(".bin", "_B.bin")).write_bytes(statuses(range(2000, 2719)))
    wait_until(lambda: the_day(daemon)["maintenance_s"] == 43_200 and the_day(daemon)["arrival_rate"] == 0.75)

    def report(form):
        return run("report", f"--day={DAY:%F}", f"--format={form}", "--config", daemon.config).stdout

    (own,) = json.loads(report("json"))["stations"]
    assert (own["arrival_rate"], own["arrival_rate_without_maintenance"], own["maintenance_s"]) == (0.75, 1, 43_200)
    assert report("csv").strip().endswith(",100.00,43200")
    assert report("table").count("100.00") == report("html").count(">100.00<") == 2

    values = json.loads(daemon.get(f"/api/stations/{STATION}/days/{DAY:%F}")[1])
    assert len(values["unix_s"]) == 2160
    assert values.keys() == json.loads(daemon.get(f"/api/stations/{STATION}/today")[1]).keys()
    paths = ("nobody/days", f"{STATION}/days/2026-02-30", f"{STATION}/days/2020-01-01")
    assert [daemon.get(f"/api/stations/{path}")[0] for path in paths] == [404, 400, 200]


def test_compressed_day_and_its_late_frames_are_one_day(daemon):
    started_with(daemon, statuses(range(1400, 1440)))
    (daemon.data / f"{wire.status_file(DAY)}.gz").write_bytes(gzip.compress(statuses(range(1420))))
    wait_until(lambda: the_day(daemon)["arrival_rate"] == 0.5)
    assert len(json.loads(daemon.get(f"/api/stations/{STATION}/days/{DAY:%F}")[1])["unix_s"]) == 1440


def test_summary_of_version_1_is_used_after_a_restart_and_a_damaged_one_is_made_again(daemon):
    started_with(daemon, statuses(range(2880)))
    assert the_day(daemon)["arrival_rate"] == 1
    daemon.stop()
    path = daemon.data / f"state/days/{DAY:%Y%m%d}.json"
    path.write_text(VERSION_1 % (json.loads(path.read_text())["made_from"], STATION))
    assert the_day(daemon.start())["arrival_rate"] == 0.25
    daemon.stop()
    path.write_text("{")
    assert the_day(daemon.start())["arrival_rate"] == 1


def test_unregistered_station_is_found_under_the_name_of_another_day(daemon):
    station = started_with(daemon, statuses(range(2880)), place=(114.0560, 30.5978))
    assert (station, the_day(daemon, station)["arrival_rate"]) == ("114.06E30.60N", 1)
