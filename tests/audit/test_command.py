import csv
import json

import pytest
from lxml import html

from tests.support.process import run


@pytest.fixture
def quality(daemon, storm):
    storm.store(daemon)
    return lambda *arguments: run("quality", "--config", daemon.config, "--day", storm.day, *arguments)


def test_rehearsal_names_each_simulated_fault_and_nothing_else(daemon, tmp_path):
    faults = ["1:timing=-18e6", "2:deaf", "3:noisy", "4:antenna=-20"]
    options = [f"--sensor-fault={each}" for each in faults] + ["--stations=16", "--duration=200", "--start=2026-07-01"]
    said = run("simulate", "--output", tmp_path / "storm.bin", *options).stdout.splitlines()[-4:]
    run("merge", tmp_path / "storm.bin", "--into", daemon.data)
    result = json.loads(run("quality", "--config", daemon.config, "--day=2026-07-01", "--format=json").stdout)
    found = {each["id"]: each["findings"] for each in result["stations"] if each["findings"]}
    assert found == {line.split()[-1]: [line.split()[2].rstrip(",")] for line in said}


def test_json_of_a_range_has_every_station_and_its_days(quality, storm):
    done = quality("--to", "today", "--format", "json")
    stations = {each["id"]: each for each in json.loads(done.stdout)["stations"]}
    assert "has no daily file for" in done.stderr
    assert {name: each["findings"] for name, each in stations.items() if each["findings"]} == {
        "X0001": ["timing"],
        "X0002": ["antenna"],
    }
    assert stations["X0001"]["time_offset_us"] == pytest.approx(6, abs=0.3)
    unheard = {"day": storm.day.isoformat(), "findings": [], "not_judged": "absent", "time_offset_us": None}
    assert stations["X0012"]["days"] == [unheard]


def test_table_and_csv_give_evidence_advice_and_the_reason_for_not_judging(quality, tmp_path):
    table = quality("--lang", "en").stdout
    assert all(text in table for text in ("Its times are off by +6.0 µs", "Check the GPS", "Not judged: silent"))
    quality("--lang", "zh", "--output", tmp_path / "out.csv")
    rows = {row["区站号"]: row for row in csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines())}
    assert (rows["X0002"]["结论"], rows["X0002"]["方位偏差（度）"]) == ("天线方位偏转", "25.0")
    assert "真北" in rows["X0002"]["检查建议"]


def test_page_stands_alone_with_a_map_and_each_judged_stations_charts(quality, tmp_path):
    quality("--lang", "en", "--output", tmp_path / "out.html")
    page = html.parse(tmp_path / "out.html")
    assert page.xpath("//details[@open]/summary/text()")[0] == "X0001 <站1> · Times are off"
    assert [len(page.xpath(f"//*[@id='{name}']//svg")) for name in ("X0000", "X0001", "X0012")] == [2, 2, 0]
    assert len(page.xpath("/html/body/svg/a")) == 13
    assert {link[1:] for link in page.xpath("//@href|//@src")} == set(page.xpath("//@id"))


def test_day_without_files_is_an_error(daemon):
    done = run("quality", "--config", daemon.config, "--day", "2026-07-01")
    assert (done.returncode, "has no daily file" in done.stderr) == (1, True)
