"""The same work on an archive of a month and on one of ten years. The files are small, so only their number shows."""

import json
import os
import socket
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from benchmarks.measures import REPEATS, Table
from benchmarks.receivers import Running
from benchmarks.start import seconds_for
from tests.support import wire
from tests.support.process import COMMAND, DaemonProcess
from tests.support.waiting import PATIENCE_S, wait_until
from tests.support.years import fill_archive, station_id

_DAYS = (31, 3653)
_STATIONS = 200
_BACKLOG_FRAMES = 1000


def years() -> Table:
    yield f"Milliseconds, with {_STATIONS} stations' monthly files", "31 days", "Ten years", "Ratio"
    with _archive(_DAYS[0]) as small, _archive(_DAYS[1]) as large:
        # In turns, so that a slow spell of the machine falls on both.
        # The first round is left out: it leaves the state files that a daemon of long standing has.
        rounds = [(_round_s(*small, number), _round_s(*large, number)) for number in range(1 + REPEATS)][1:]
    for task in rounds[0][0]:
        month, decade = (statistics.median(each[side][task] for each in rounds) for side in (0, 1))
        yield task, f"{month * 1000:,.0f}", f"{decade * 1000:,.0f}", f"{decade / month:.2f}"


@contextmanager
def _archive(days: int) -> Iterator[tuple[DaemonProcess, socket.socket]]:
    """A daemon that is not started yet, and its relay's target."""
    with (
        tempfile.TemporaryDirectory(prefix="lls-bench-") as folder,
        DaemonProcess(Path(folder)) as daemon,
        socket.create_server(("127.0.0.1", 0)) as target,
    ):
        fill_archive(daemon.data, days, _STATIONS)
        target.settimeout(PATIENCE_S)
        relay = {"address": f"127.0.0.1:{target.getsockname()[1]}", "max_frames_per_s": 1_000_000}
        daemon.configure(relay=[relay], health={"interval_s": 60})
        yield daemon, target


def _round_s(daemon: DaemonProcess, target: socket.socket, number: int) -> dict[str, float]:
    times_s = {}

    @contextmanager
    def timing(task: str) -> Iterator[None]:
        began = time.monotonic()
        yield
        times_s[task] = time.monotonic() - began

    *backlog, live = wire.strokes(range(number * 10_000, number * 10_000 + _BACKLOG_FRAMES + 1), wire.now())
    today = daemon.data / wire.flash_file(wire.now())
    with today.open("ab") as file:
        file.writelines(backlog)
    with timing(f"From the command until a relay has caught up on {_BACKLOG_FRAMES:,} frames"):
        with timing("From the command until `ready`"):
            daemon.start(env={})
        link = target.accept()[0]
        link.settimeout(PATIENCE_S)
        _receive(link, b"".join(backlog))
    with link:
        with timing("Then, a new frame until the relay has it"):
            daemon.udp().send(live)
            _receive(link, live)
        station, yesterday = f"/api/stations/{station_id(0)}", wire.now().date() - timedelta(1)
        wait_until(lambda: station_id(0) in daemon.stations())
        wait_until(lambda: not json.loads(daemon.get(f"{station}/days")[1])["pending"], 120)
        times_s["CPU of a start, until the daemon is idle"] = _cpu_until_idle_s(daemon)
        for task, paths in {
            "The page": ("/", "/api/page/roster", "/api/page/overview", "/api/history"),
            "A station's 30 days": (f"{station}/days",),
            "A station's plots of yesterday": (f"{station}/days/{yesterday}",),
        }.items():
            with timing(task):
                _expect(all(daemon.get(path)[0] == 200 for path in paths), f"no answer for: {task}")
        daemon.stop()
    with timing("For scale: one bare listing of the directory"):
        os.listdir(daemon.data)  # noqa: PTH208 - Bare.
    days = [f"--day={yesterday - timedelta(29)}", f"--to={yesterday}"]
    report = [COMMAND, "report", *days, "--format=csv", "--config", daemon.config]
    return times_s | {"`report` on 30 days": seconds_for(report, station_id(_STATIONS - 1))}


def _receive(link: socket.socket, frames: bytes) -> None:
    """After a restart a relay may first repeat some."""
    received = b""
    while not received.endswith(frames):
        received += (chunk := link.recv(2**20))
        _expect(bool(chunk), "the relay did not send all frames")


def _cpu_until_idle_s(daemon: DaemonProcess) -> float:
    running = Running(daemon.process.pid, 0, daemon.data)
    for _ in range(20):
        before_s = running.cpu_s()
        time.sleep(0.5)
        if running.cpu_s() - before_s < 0.05:
            return before_s
    raise SystemExit("the daemon does not come to rest")


def _expect(is_so: bool, otherwise: str) -> None:
    if not is_so:
        raise SystemExit(otherwise)
