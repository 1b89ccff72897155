import csv
import json
import random
from datetime import timedelta

import pytest
from lxml import html

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.reports.availability import Survey, files_for
from tests.support import wire
from tests.support.metadata import plain
from tests.support.process import run

DAY = wire.NOON.replace(year=2025, hour=0)
NEXT = DAY + timedelta(days=1)
OLD_SITE = (113, 29)


def at(period):
    return DAY + timedelta(seconds=30 * period + 7)


@pytest.fixture
def report(daemon, tmp_path):
    """Two days of station 57494, which moves at period 1000, and 11111, which is never heard."""
    records = [
        {"StationID": "57494", "StationName": "=武汉&lt;b>", "Longitude": site[0], "Latitude": site[1], "Date": date}
        for site, date in [(OLD_SITE, "20200101000000"), (wire.WUHAN, "20250701082000")]
    ]
    (tmp_path / "stations.xml").write_text(plain(*records, {"StationID": "11111"}))
    run("metadata", "import", tmp_path / "stations.xml", "--config", daemon.config)
    missing = {50, 51, *range(120, 240), *range(2870, 2890)}
    frames = {
        period: wire.status(
            at(period), place=OLD_SITE if period < 1000 else wire.WUHAN, work=b"11" if 10 <= period < 16 else b"10"
        )
        for period in range(2 * 2880)
        if period not in missing
    }
    late = frames.pop(2000)
    first = [frame for period, frame in frames.items() if period < 2880] + [
        wire.status(at(1500) + timedelta(seconds=9))
    ]
    random.Random(1).shuffle(first)
    (daemon.data / wire.status_file(DAY)).write_bytes(b"".join(first) + b"torn")
    (daemon.data / wire.status_file(NEXT)).write_bytes(b"".join([late, *(frames[n] for n in frames if n >= 2880)]))
    strokes = [wire.stroke(n, at(2000), kind=kind) for n, kind in enumerate([1, 2, 2, 4, 999999])]
    strokes += [wire.stroke(9, DAY - timedelta(weeks=1024)), wire.stroke(9, at(9), place=(100, 40))]
    (daemon.data / wire.flash_file(DAY)).write_bytes(b"".join(strokes))
    return lambda *options: run("report", "--day", "2025-07-01", "--config", daemon.config, *options)


def test_figures_of_a_day(report):
    result = report("--format=json")
    never, station, stranger = json.loads(result.stdout)["stations"]
    assert (station["id"], station["periods_heard"], station["periods_expected"]) == ("57494", 2880 - 132, 2880)
    assert station["outages"] == [
        {"start": "2025-07-01T01:00:00+08:00", "end": "2025-07-01T02:00:00+08:00"},
        {"start": "2025-07-01T23:55:00+08:00", "end": "2025-07-02T00:00:00+08:00"},
    ]
    assert (station["self_test_failed_s"], list(station["strokes"].values())) == (180, [1, 1, 2, 0, 1])
    assert (never["id"], never["arrival_rate"], never["outage_s"]) == ("11111", 0, 86_400)
    assert (stranger["id"], stranger["strokes"]["negative_ground"]) == ("100.00E40.00N", 1)
    assert "4 damaged bytes" in result.stderr


def test_outage_over_midnight_is_one_outage_in_a_range(report):
    station = json.loads(report("--to=2025-07-02", "--format=json").stdout)["stations"][1]
    assert station["outages"][1:] == [{"start": "2025-07-01T23:55:00+08:00", "end": "2025-07-02T00:05:00+08:00"}]
    assert station["arrival_rate"] == (5760 - 142) / 5760


def test_table_csv_and_page(report, tmp_path):
    assert "57494 =武汉<b> 95.42 2748 2880 2 3900 180 1 2 0 1 1" in " ".join(report().stdout.split())
    for name in ("out.csv", "out.html"):
        assert report("--lang=zh", "--output", tmp_path / name).returncode == 0
    text = (tmp_path / "out.csv").read_text(encoding="utf-8")
    rows = list(csv.reader(text.splitlines()))
    assert (rows[0][:3], rows[2][:3]) == (["\ufeff区站号", "台站名称", "到报率（%）"], ["57494", "'=武汉<b>", "95.42"])
    page = html.fromstring((tmp_path / "out.html").read_bytes())
    assert page.xpath("//@src | //@href | //script | //td/b") == []
    assert "2025-07-01 01:00:00 ~ 2025-07-01 02:00:00 全部缺报" in page.xpath("//td//i/@title")


def test_periods_still_to_come_are_not_expected(report, daemon):
    files = files_for(ArchiveDirectory(daemon.data, "BABJ"), DAY.date(), DAY.date())
    result = Survey("BABJ", DAY.date(), DAY.date(), 30, at(100).timestamp()).read(files, lambda _: None)
    assert (result.expected.sum(), max(each.timeline[0].sum() for each in result.stations)) == (100, 98)


def test_empty_archive_is_an_error_and_not_an_empty_report(daemon):
    result = run("report", "--day", "yesterday", "--config", daemon.config)
    assert (result.returncode, "has no daily file" in result.stderr) == (1, True)
