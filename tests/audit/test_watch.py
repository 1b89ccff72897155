import json
import os
import signal
import subprocess
from datetime import timedelta
from pathlib import Path

import pytest
from playwright.sync_api import expect

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.audit.day import Network
from lls_ingest.audit.job import COMMAND, Order
from lls_ingest.audit.watch import FIRST_REST_S, RECENT_DAYS, QualityWatch
from lls_ingest.maintenance.windows import Window
from lls_ingest.settings.model import Settings
from tests.support import alarm_servers, wire
from tests.support.browser import headless_browser
from tests.support.process import run, settings_for
from tests.support.waiting import PATIENCE_S, wait_until


class Rig:
    """A watch whose clocks move only when told, and whose orders are carried out in this process."""

    def __init__(self, data, now):
        self.data, self.now, self.steady_s, self.error, self.days = data, now, 0, None, []
        data.mkdir(exist_ok=True)
        self.restart()

    def restart(self, **sections):
        settings = Settings.model_validate(settings_for(self.data, **sections))
        self.watch = QualityWatch(settings, lambda: self.now.timestamp(), lambda: self.steady_s, self._run)

    async def _run(self, line):
        order = Order.model_validate_json(line)
        self.days.append((self.now.date() - order.day).days)
        return self.error or order.carry_out()

    def add_stroke(self, days_ago):
        time = self.now - timedelta(days=days_ago)
        with (self.data / wire.flash_file(time)).open("ab") as file:
            file.write(wire.stroke(0, time))

    async def judged_after(self, seconds):
        """How many days ago each of the days was."""
        self.steady_s, self.days = self.steady_s + seconds, []
        await self.watch.load()
        for _ in range(RECENT_DAYS + 1):
            await self.watch.tend()
        return self.days


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path / "data", wire.NOON)


async def test_only_recent_closed_days_are_judged_newest_first_and_once(rig):
    rig.now = wire.NOON.replace(hour=0, minute=5)
    for days_ago in (0, 1, 2, 5, 30, 400):
        rig.add_stroke(days_ago)
    assert await rig.judged_after(0) == [2, 5]
    rig.now = wire.NOON
    assert await rig.judged_after(0) == [1]
    rig.restart()
    assert await rig.judged_after(10**6) == []


async def test_late_frames_have_a_day_judged_again_ever_more_rarely(rig):
    days = []
    for _ in range(8):
        rig.add_stroke(1)
        days.append(len(await rig.judged_after(FIRST_REST_S)))
    assert days == [1, 1, 0, 1, 0, 0, 0, 1]


async def test_failure_is_shown_until_a_later_try_succeeds(rig):
    rig.add_stroke(1)
    rig.error = "MemoryError"
    assert await rig.judged_after(0) == [1]
    assert (rig.watch.status([]).error, rig.watch.status([]).failures) == ("2026-06-30: MemoryError", 1)
    rig.error = None
    assert (await rig.judged_after(FIRST_REST_S), rig.watch.status([]).error) == ([1], None)


async def test_nothing_is_judged_or_shown_when_switched_off(rig):
    rig.add_stroke(2)
    await rig.judged_after(0)
    rig.add_stroke(1)
    rig.restart(quality={"enabled": False})
    assert (await rig.judged_after(0), rig.watch.status([]).stations) == ([], {})


async def test_finding_is_set_aside_by_maintenance_on_or_after_its_day(daemon, storm):
    storm.store(daemon)
    rig = Rig(daemon.data, storm.time + timedelta(days=1))
    await rig.judged_after(0)

    def is_found(days_later):
        start_s = (storm.time + timedelta(days=days_later)).timestamp()
        return bool(rig.watch.status([Window("X0001", "", start_s, start_s + 60)]).stations["X0001"].findings)

    assert list(map(is_found, (-1, 0, 1, 2))) == [True, False, False, True]


def judge_in_a_process(daemon, storm):
    storm.store(daemon)
    order = Order(network=Network(ArchiveDirectory(daemon.data, "BABJ"), 30), day=storm.day, last_closed_day=storm.day)
    process = subprocess.Popen(COMMAND, stdin=subprocess.PIPE, bufsize=0)
    process.stdin.write(f"{order.model_dump_json()}\n".encode())
    return process


def test_job_ends_with_the_daemon(daemon, storm):
    with judge_in_a_process(daemon, storm) as process:
        process.stdin.close()
        assert process.wait(PATIENCE_S) == 1
    assert not (daemon.data / "state/quality").exists()


def test_findings_reach_the_page_the_metrics_and_one_alarm(daemon, storm):
    with judge_in_a_process(daemon, storm) as process:
        assert process.wait(PATIENCE_S) == 0
    run("maintenance", "start", "X0002", "--for", "1h", "--config", daemon.config)
    with alarm_servers.robot() as robot:
        daemon.configure(alarm=[{"kind": "webhook", "url": robot.url}]).start().wait_for("alarm_sent")
        daemon.stop()
        daemon.start().wait_for_health(uptime_s=3)
        assert [each for each in robot.alarms() if each[0] == "quality"] == [("quality", "X0001", "suspect")]
    metrics = daemon.get("/metrics")[1].splitlines()
    assert [line for line in metrics if line.startswith("lls_station_finding")] == [
        'lls_station_finding{finding="timing",station="X0001"} 1.0'
    ]
    with headless_browser() as browser, browser.new_page(locale="en-GB") as page:
        page.goto(f"http://{daemon.events('ready')[0]['http']}/")
        expect(page.locator("#findings li")).to_contain_text(["Its times are off by +6.0 µs"], timeout=30_000)
        page.click("#findings button")
        expect(page.locator(".facts")).to_contain_text(f"{storm.day} Times are off", timeout=30_000)


def test_daemon_outlives_a_killed_job_and_shows_it(daemon, storm):
    storm.store(daemon)
    tasks = Path(f"/proc/{daemon.start().process.pid}/task")

    def children():
        try:
            return [int(pid) for each in tasks.glob("*/children") for pid in each.read_text().split()]
        except OSError:  # A thread has just ended.
            return []

    os.kill(wait_until(children)[0], signal.SIGKILL)
    assert daemon.wait_for("quality_failed")["day"] == storm.day.isoformat()
    error = wait_until(lambda: json.loads(daemon.get("/api/status")[1])["quality"]["error"])
    assert "signal 9" in error
    assert "\nlls_quality_up 0.0" in daemon.get("/metrics")[1]
    daemon.stop()
