import asyncio
import json
import os
import time
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from tests.support import wire
from tests.support.browser import headless_browser
from tests.support.in_process import running
from tests.support.process import run
from tests.support.waiting import until, wait_until

YEAR = timedelta(days=365)


def save_clock(data, ahead_s, behind_for_s):
    (data / "state").mkdir(parents=True)
    text = f'{{"version":1,"latest_s":{time.time() + ahead_s},"behind_for_s":{behind_for_s}}}'
    (data / "state/clock.json").write_text(text)


def saved_s(data):
    path = data / "state/clock.json"
    return json.loads(path.read_text())["latest_s"] if path.exists() else 0


async def test_step_is_reported_and_the_latest_time_survives_a_restart(tmp_path):
    now = wire.now()
    async with running(tmp_path, now) as daemon:
        daemon.time += YEAR
        await until(lambda: saved_s(tmp_path) == daemon.time.timestamp())
        assert [each["step_s"] for each in daemon.events("host_clock_stepped")] == [pytest.approx(31_536_000, abs=30)]
        status = await asyncio.to_thread(run, "status", "--http", daemon.events("ready")[0]["http"], "--lang", "en")
        assert (status.returncode, "stepped forward by 31,53" in status.stdout) == (0, True)
    async with running(tmp_path, now) as daemon:
        assert (await until(lambda: daemon.events("host_clock_behind")))[0]["behind_s"] == 31_536_000
        daemon.time += YEAR
        assert (await until(lambda: daemon.events("host_clock_accepted")))[0]["caught_up"]


@pytest.mark.parametrize(("written_ahead", "is_behind"), [(YEAR, True), (timedelta(0), False)])
async def test_without_state_a_files_date_counts_if_the_host_wrote_it_then(tmp_path, written_ahead, is_behind):
    now = wire.now()
    (path := tmp_path / wire.flash_file(now + YEAR)).write_bytes(wire.stroke(1, now + YEAR))
    os.utime(path, (0, (now + written_ahead).timestamp()))
    async with running(tmp_path, now) as daemon:
        await until(lambda: saved_s(tmp_path))
        await daemon.deliver(wire.status(now.replace(year=2099, day=1)))
    assert bool(daemon.events("host_clock_behind")) == is_behind


def test_stations_that_agree_end_the_warning(daemon):
    save_clock(daemon.data, YEAR.total_seconds(), 600)
    daemon.start().wait_for("host_clock_behind")
    daemon.udp().send(wire.status(wire.now() - YEAR, place=(100, 40)))
    daemon.wait_for_health(stations_ok=1)
    assert not daemon.events("host_clock_accepted")
    daemon.udp().send(wire.status(wire.now()) + wire.status(wire.now(), place=(101, 40)))
    assert not daemon.wait_for("host_clock_accepted")["caught_up"]
    wait_until(lambda: saved_s(daemon.data) <= time.time())


def test_page_status_and_metrics_say_that_the_clock_is_behind(daemon):
    save_clock(daemon.data, 9_999, 0)
    daemon.start().wait_for("host_clock_behind")
    http = daemon.events("ready")[0]["http"]
    status = run("status", "--http", http, "--lang", "zh")
    assert (status.returncode, "最晚时间慢 9,9" in status.stdout) == (1, True)
    assert "\nlls_host_clock_behind_seconds 99" in daemon.get("/metrics")[1]
    with headless_browser() as browser, browser.new_page(locale="en-GB") as page:
        page.goto(f"http://{http}/")
        expect(page.locator("#notices")).to_contain_text("s behind the latest time", timeout=30_000)
