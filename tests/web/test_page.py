"""The status page in a real browser, with 500 stations."""

import os
import re
import socket
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from tests.support import wire
from tests.support.browser import headless_browser
from tests.support.metadata import station_list
from tests.support.process import run

STATIONS = [(f"X{n:04}", f"站{n}", (100 + n % 25, 22 + n // 25)) for n in range(500)]
STATIONS[100:120] = [(f"54{n:03}", name, place) for n, (_, name, place) in enumerate(STATIONS[100:120])]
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


def markers(page):
    return sorted(page.locator("#map .marker").evaluate_all("all => all.map(each => each.dataset.station)"))


def drag(page, element, start, end):
    """Between two shares of its width."""
    element.scroll_into_view_if_needed()
    box = element.bounding_box()
    page.mouse.move(box["x"] + start * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + end * box["width"], box["y"] + box["height"] / 2, steps=2)
    page.mouse.up()


def test_one_glance_then_the_table_and_a_stations_detail(page):
    expect(page.locator("#daemon strong")).to_have_text("Storing")
    expect(page.locator("#attention .silent b")).to_have_text("X0499 站499")
    expect(page.locator("#attention .silent small")).to_have_text("Never heard from")
    expect(page.locator("#attention .degraded b")).to_have_text("X0007 <img src=x>&amp;")
    expect(page.locator("main img")).to_have_count(0)
    expect(page.locator("#map .marker")).to_have_count(500)
    assert len({page.locator(f"#map .{state}").first.get_attribute("d") for state in ("ok", "degraded", "silent")}) == 3
    expect(page.locator("#clock")).to_contain_text(f"{wire.now():%Y-%m-%d %H}:")
    expect(page.locator("#files")).to_contain_text(f"{wire.status_file(wire.now())}499 frames")

    assert set(ids(page).all_text_contents()[:2]) == {"X0499", "X0007"}
    for first in ("54000", "X0499"):
        page.click("[data-sort=id]")
        expect(ids(page).first).to_have_text(first)
    page.click("#next")
    expect(ids(page).first).to_have_text("X0449")
    expect(page.locator("#shown")).to_have_text("51\N{EN DASH}100 of 500")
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


def test_region_and_map_narrow_the_page_which_says_what_they_hide(page):
    page.select_option("#region", "54")
    expect(page.locator(".count b")).to_have_text(["20", "0", "0"])
    page.reload()
    expect(page.locator("#map .marker")).to_have_count(20)
    expect(page.locator("#scope")).to_have_text("2 more in trouble elsewhere")
    page.click("#everywhere")
    expect(page.locator("#map .marker")).to_have_count(500)

    for _ in range(3):
        page.click("#zoom-in")
    expect(page.locator("#scope")).to_contain_text("visible part")
    in_sight = markers(page)
    assert 0 < len(in_sight) < 50
    expect(ids(page)).to_have_text(in_sight)
    drag(page, page.locator("#map"), 0.8, 0.3)
    assert markers(page)[0] > in_sight[0]  # To the east.
    expect(ids(page)).to_have_text(markers(page))
    expect(page.locator("#detail")).to_be_hidden()

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.locator("html").evaluate("html => html.scrollWidth") == 360


def test_history_maintenance_and_a_past_day_with_its_plots(page, daemon):
    yesterday = wire.now().replace(hour=0, minute=0, second=0) - timedelta(days=1)
    frames = [  # For the first 18 hours, and the board's temperature is the hour.
        wire.status(yesterday + timedelta(minutes=10 * n), place=STATIONS[FAILING][2], values=(1, 0, n // 6, *[5] * 8))
        for n in range(108)
    ]
    (daemon.data / wire.status_file(yesterday)).write_bytes(b"".join(frames))
    maintained = [station_id for station_id, *_ in STATIONS[200:]]  # More than a page of events.
    run("maintenance", "start", *maintained, "--for", "2h", "--note", "<b>", "--config", daemon.config)
    expect(page.locator(".count b")).to_have_text(["199", "1", "0"])
    expect(page.locator("#map .maintenance")).to_have_count(300)
    page.reload()
    together = page.locator("#history details", has_text="Began, until")
    expect(together.locator("summary")).to_have_text(re.compile("300 stations.* · <b>"))
    together.click()
    expect(together.get_by_role("button", name="X0499")).to_be_visible()

    page.click("#history [data-station=X0007]")
    expect(page.locator("#station-history")).to_contain_text("DegradedSelf-test failed")
    expect(page.locator("#station-history")).not_to_contain_text("Maintenance")
    expect(page.locator("#strip button")).to_have_count(30)
    page.click("#strip .degraded")
    expect(page.locator("#day-summary")).to_have_text(f"{yesterday:%F} · arrival rate 75% · outage 6 h 0 min")
    figure = page.locator("#detail figure", has_text="Board temperature")
    expect(figure.locator("b")).to_have_text("17 °C")
    drag(page, figure.locator("svg"), 0.4, 0.6)
    figure.locator("svg").hover()
    hour = int(figure.locator("time").text_content()[:2])
    assert 6 <= hour <= 12
    expect(figure.locator("b")).to_have_text(f"{hour} °C")
    first_tick = page.locator("#detail figure .x").first
    expect(first_tick).not_to_have_text("00:00")
    page.click("#plot-tools button")
    expect(first_tick).to_have_text("00:00")
    page.click("#day-before")
    expect(page.locator(".charts")).to_have_text("No status frame on this day.")


def test_notices_and_a_station_without_a_position(browser, daemon):
    listen = [{"transport": "udp", "address": "127.0.0.1:0", "allow": ["127.0.0.1/32"]}]
    alarm = [{"kind": "command", "command": ["/bin/false"], "name": "phones"}]
    link = daemon.configure(listen=listen, alarm=alarm, health={"status_period_s": 1}).start().udp()
    link.send(b"".join(wire.status(wire.now() - timedelta(seconds=n), place=(0, 0)) for n in (2, 1, 0)))
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.9", 0))
        stranger.sendto(b"hello", link.getpeername())
    with browser.new_page() as page:
        page.goto(f"http://{daemon.events('ready')[0]['http']}/?lang=en")
        expect(page.locator("#notices li")).to_contain_text(["phones is failing", "127.0.0.9 is not in the allow list"])
        expect(page.locator("#map .marker")).to_have_count(0)
        page.click("#attention .trouble")
        expect(page.locator(".facts")).to_contain_text("No GPS fix")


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
    expect(page.locator(".charts")).to_have_text("The day's file cannot be read: the disk does not answer")
    expect(page.locator("#liveness")).to_have_text("Live")
