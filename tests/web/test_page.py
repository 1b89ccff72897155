"""The status page in a real browser, with 500 stations."""

import os

import pytest
from playwright.sync_api import expect

from tests.support import wire
from tests.support.browser import headless_browser
from tests.support.metadata import station_list
from tests.support.process import run

STATIONS = [(f"X{n:04}", f"站{n}", (100 + n % 25, 22 + n // 25)) for n in range(500)]
STATIONS[7] = ("X0007", "<img src=x>&amp;", STATIONS[7][2])
SILENT, FAILING = 499, 7
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with headless_browser() as browser:
        yield browser


@pytest.fixture
def page(browser, daemon, tmp_path):
    with browser.new_page(locale="en-GB", timezone_id="America/Chicago") as page:
        (tmp_path / "list.csv").write_text(station_list(*STATIONS))
        run(
            "metadata",
            "import",
            tmp_path / "list.csv",
            "--config",
            daemon.configure(health={"status_period_s": 600}).config,
        )
        frames = [
            wire.status(wire.now(), place=place, work=b"11" if n == FAILING else b"10")
            for n, (*_, place) in enumerate(STATIONS)
        ]
        daemon.start().tcp().sendall(b"".join(frames[:SILENT]))
        origin, requests, errors = f"http://{daemon.events('ready')[0]['http']}/", [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.goto(origin)
        expect(page.locator(".count b")).to_have_text(["498", "1", "1"])
        yield page
        assert errors == [] == [url for url in requests if not url.startswith(origin)]


def ids(page):
    return page.locator("tbody td:nth-child(2)")


def test_one_glance_then_the_table_and_a_stations_detail(page):
    expect(page.locator("#daemon strong")).to_have_text("Storing")
    expect(page.locator("#attention li")).to_have_text(
        ["SilentX0499 站499Never heard from", "DegradedX0007 <img src=x>&amp;Self-test failed"]
    )
    expect(page.locator("main img")).to_have_count(0)
    expect(page.locator("#map .marker")).to_have_count(500)
    assert len({page.locator(f"#map .{state}").first.get_attribute("d") for state in ("ok", "degraded", "silent")}) == 3
    expect(page.locator("#clock")).to_contain_text(f"{wire.now():%Y-%m-%d %H}:")
    expect(page.locator("#files")).to_contain_text(f"{wire.status_file(wire.now())}499 frames")

    assert ids(page).all_text_contents()[:3] == ["X0499", "X0007", "X0000"]
    for first in ("X0000", "X0499"):
        page.click("[data-sort=id]")
        expect(ids(page).first).to_have_text(first)
    page.fill("#filter", "站12")
    expect(ids(page)).to_have_count(11)
    page.fill("#filter", "")
    page.click(".count.degraded")
    expect(ids(page)).to_have_text(["X0007"])

    ids(page).click()
    expect(page.locator("#detail h2")).to_contain_text("<img src=x>")
    expect(page.locator("#detail figcaption").nth(3)).to_have_text("Board temperature35 °C")
    page.keyboard.press("Escape")
    page.click("#language")
    page.reload()
    expect(page.locator("#daemon strong")).to_have_text("存储正常")
    expect(page.locator("#attention")).to_contain_text("自检异常")


def test_updates_are_live_and_the_page_says_when_they_stop(page, daemon):
    daemon.udp().send(wire.status(wire.now(), place=STATIONS[SILENT][2]))
    expect(page.locator(".count b")).to_have_text(["499", "1", "0"])
    daemon.freeze()
    expect(page.locator("#daemon strong")).to_have_text("Updates have stopped")
    (daemon.data / wire.flash_file(wire.now())).mkdir()
    daemon.udp().send(wire.stroke(1, wire.now()))
    daemon.thaw()
    expect(page.locator("#daemon strong")).to_have_text("Not storing")
    expect(page.locator("#liveness")).to_have_text("Live")


def test_plot_says_that_the_disk_does_not_answer(page, daemon):
    daemon.wait_for_health(frames_archived=499)
    os.mkfifo(daemon.data / "fifo")  # Opening it to read waits for ever.
    (daemon.data / "fifo").replace(daemon.data / wire.status_file(wire.now()))
    ids(page).first.click()
    expect(page.locator(".charts")).to_have_text("Today's file cannot be read: the disk does not answer")
    expect(page.locator("#liveness")).to_have_text("Live")
