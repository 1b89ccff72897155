"""Dialled links against real servers: the rules under a clock that the test sets, then the whole daemon."""

import json
import select
import signal
import socket
import struct
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from lls_ingest.errors import UsageError
from lls_ingest.settings.loading import load_settings
from lls_ingest.settings.model import Dial, Limits
from lls_ingest.totals import Totals
from lls_ingest.transport.base import Wiring
from lls_ingest.transport.connections import Connections
from lls_ingest.transport.dialling import Links
from tests.support import wire
from tests.support.browser import headless_browser
from tests.support.manager import Manager
from tests.support.process import run
from tests.support.waiting import PATIENCE_S, until, wait_until
from tests.support.wiring import NO_BATCHES

NOW = wire.now()


class Server:
    """A serial server. It refuses calls until `listen`."""

    def __init__(self, stack, host="127.0.0.1"):
        self._stack = stack
        self.socket = stack.enter_context(socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET))
        self.socket.bind((host, 0))
        self.socket.settimeout(PATIENCE_S)
        self.address = f"{f'[{host}]' if ':' in host else host}:{self.socket.getsockname()[1]}"
        self.dial = {"address": self.address}

    def listen(self, backlog=8):
        self.socket.listen(backlog)
        return self

    def accept(self):
        line = self._stack.enter_context(self.socket.accept()[0])
        line.settimeout(PATIENCE_S)
        return line

    def is_called(self):
        return bool(select.select([self.socket], [], [], 0)[0])


class Dialler(ExitStack):
    """One link, with its sink and its clock."""

    def __init__(self):
        super().__init__()
        self.now, self.heard, self.congested, self.server = 1000.0, b"", 0, Server(self)
        wiring = Wiring({"telnet": self}, lambda call: call(), NO_BATCHES, lambda: self.congested, Totals())
        self.connections = Connections(Limits(), wiring, lambda: self.now)
        self.links = Links([Dial(**self.server.dial, envelope="telnet")], wiring, self.connections, lambda: self.now)
        self.callback(self.connections.close_all)
        self.callback(self.links.stop_calling)

    def feed(self, _sender, chunk):
        self.heard += chunk
        return b"answer" if chunk == b"question" else None

    def end(self, _sender):
        pass

    def link_after(self, seconds):
        self.now += seconds
        self.links.tend()
        return self.links.totals()[0]

    async def reaches(self, **wanted):
        await until(lambda: wanted.items() <= vars(self.link_after(0)).items())


async def test_wait_doubles_up_to_a_limit_and_starts_anew_after_a_steady_connection():
    with Dialler() as dialler:
        for errors, wait_s in enumerate([0.5, 1, 2, 4, 8, 16, 30, 30], 1):
            await dialler.reaches(state="down", errors=errors, error="Connection refused")
            assert dialler.link_after(wait_s - 0.25).errors == errors
            dialler.now += 0.25
        dialler.server.listen()
        await dialler.reaches(state="connected", error=None)
        dialler.link_after(10)
        dialler.server.accept().close()
        await dialler.reaches(state="down", error="Closed by the other end")
        dialler.now += 0.5
        await dialler.reaches(state="connected", connects=2)


async def test_server_that_accepts_and_hangs_up_is_called_ever_more_rarely():
    with Dialler() as dialler:
        dialler.server.listen()
        for errors, wait_s in enumerate([0.5, 1, 2, 4], 1):
            dialler.link_after(0)
            with dialler.server.accept() as line:
                line.sendall(b"busy")
            await dialler.reaches(state="down", errors=errors)
            dialler.link_after(wait_s - 0.25)
            assert not dialler.server.is_called()
            dialler.now += 0.25


async def test_call_without_an_answer_is_given_up():
    with Dialler() as dialler:
        name = dialler.server.listen(backlog=0).socket.getsockname()
        dialler.enter_context(socket.create_connection(name))  # The queue is full, so the kernel ignores the next.
        assert [dialler.link_after(seconds).state for seconds in (0, 9.75)] == ["connecting"] * 2
        assert dialler.link_after(0.25).error == "Connection timed out"


async def test_server_is_answered_watched_and_called_again_when_it_falls_silent():
    with Dialler() as dialler:
        dialler.server.listen()
        await dialler.reaches(state="connected")
        (line := dialler.server.accept()).sendall(b"question")
        await until(lambda: dialler.heard)
        assert line.recv(99) == b"answer"
        ours = dialler.connections.all()[0].socket
        assert ours.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
        assert ours.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) == 60_000
        dialler.now += 901
        dialler.connections.close_idle()
        assert (dialler.link_after(0).error, line.recv(1)) == ("Nothing came for too long", b"")
        dialler.now += 0.5
        await dialler.reaches(state="connected", connects=2)


async def test_bytes_wait_under_back_pressure_and_outlast_a_reset():
    with Dialler() as dialler:
        dialler.server.listen()
        dialler.congested = 1
        await dialler.reaches(state="connected")
        with dialler.server.accept() as line:
            line.sendall(b"frames")
            line.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        turns = iter(range(5, -1, -1))
        await until(lambda: not next(turns))
        assert (dialler.link_after(0).state, dialler.heard) == ("connected", b"")
        dialler.congested = 0
        await dialler.reaches(error="Connection reset by peer")
        assert dialler.heard == b"frames"


def wait_for_states(daemon, *states):
    wait_until(lambda: (health := daemon.has_health()) and tuple(link["state"] for link in health["links"]) == states)


def test_reload_adds_and_removes_links_and_leaves_the_others_connected(daemon):
    kept, removed, added = Server(daemon).listen(), Server(daemon).listen(), Server(daemon, "::1").listen()
    daemon.configure(dial=[removed.dial, kept.dial]).start()
    frames, kept_line, removed_line = wire.strokes(range(3), NOW), kept.accept(), removed.accept()
    kept_line.sendall(frames[0][:40])
    removed_line.sendall(frames[1])
    daemon.configure(dial=[kept.dial, added.dial]).process.send_signal(signal.SIGHUP)
    assert (daemon.wait_for("reloaded")["needs_restart"], removed_line.recv(1)) == ([], b"")
    added.accept().sendall(frames[2])
    kept_line.sendall(frames[0][40:])
    daemon.wait_for_frames(frames)
    assert [link["link"] for link in daemon.stop()["links"]] == [f"tcp://{each.address}" for each in (kept, added)]
    assert (kept.is_called(), removed.is_called()) == (False, False)


def test_restart_keeps_the_connection_and_its_half_frame_and_does_not_call_again(daemon):
    kept, removed, manager = Server(daemon).listen(), Server(daemon).listen(), Manager(daemon)
    daemon.configure(dial=[kept.dial, removed.dial])
    manager.start()
    frame, line, removed_line = wire.stroke(1, NOW), kept.accept(), removed.accept()
    line.sendall(frame[:40])
    assert daemon.stop()["bytes_pending"] == 40
    line.sendall(frame[40:])
    daemon.configure(dial=[kept.dial])
    manager.start().wait_for_archive(frame)
    wait_for_states(daemon, "connected")
    assert (kept.is_called(), removed_line.recv(1)) == (False, b"")
    line.close()
    kept.accept().sendall(wire.stroke(2, NOW))
    daemon.wait_for_health(frames_archived=2)


def test_each_links_state_is_shown_everywhere(daemon):
    up, down = Server(daemon).listen(), Server(daemon)
    daemon.configure(dial=[up.dial, down.dial]).start()
    wait_for_states(daemon, "connected", "down")
    assert daemon.wait_for("link_connected")["link"] == f"tcp://{up.address}"
    assert daemon.wait_for("link_failed")["error"] == "Connection refused"
    assert json.loads(daemon.get("/api/status")[1])["totals"]["links"][1]["error"] == "Connection refused"
    for server, value in ((up, 1), (down, 0)):
        assert f'lls_link_up{{link="tcp://{server.address}"}} {value}.0' in daemon.get("/metrics")[1]
    http, notice = daemon.events("ready")[0]["http"], f"与串口服务器 tcp://{down.address} 的链路中断：连接被拒绝"
    status = run("status", "--http", http, "--lang", "zh")
    assert (status.returncode, notice in status.stdout, f"{up.address}  已连接" in status.stdout) == (1, True, True)
    with headless_browser() as browser:
        page = browser.new_page(locale="zh-CN")
        page.goto(f"http://{http}/")
        expect(page.locator("#notices")).to_have_text(notice, timeout=PATIENCE_S * 1000)
        page.click("#language")
        expect(page.locator("#links dd")).to_contain_text(["Connected", "Down, trying again"])


@pytest.mark.parametrize(
    ("text", "mistake"),
    [
        ("[[dial]]", r"dial\[0\].address is required"),
        ('[[dial]]\naddress = "0.0.0.0:4001"', "nobody's address"),
        ('[[dial]]\naddress = "192.0.2.7:1"\n[[dial]]\naddress = "[::ffff:192.0.2.7]:1"', r"dial\[1\] repeats"),
    ],
)
def test_mistakes_in_dial_are_named(tmp_path, text, mistake):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(UsageError, match=mistake):
        load_settings(tmp_path / "c.toml")


def test_daemon_can_do_without_listeners(daemon):
    server = Server(daemon).listen()
    daemon.configure(listen=[], dial=[server.dial])
    daemon.config.write_text("listen = []\n" + daemon.config.read_text())
    daemon.start()
    server.accept().sendall(wire.stroke(1, NOW))
    daemon.wait_for_archive(wire.stroke(1, NOW))
