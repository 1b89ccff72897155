"""The real process under too many senders, and floods."""

import random
import resource
import threading
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import pytest

from tests.support import wire
from tests.support.waiting import wait_until

NOW = wire.now()


def test_connections_over_a_limit_are_refused_and_counted(daemon):
    daemon.configure(limits={"connections": 3, "connections_per_address": 2}).start()
    first, _, same_address, _, one_too_many = (daemon.tcp(f"127.0.0.{n}") for n in (1, 1, 1, 2, 3))
    assert same_address.recv(1) == one_too_many.recv(1) == b""
    first.close()
    daemon.wait_for_health(connections=2, connections_refused=2)
    daemon.tcp().sendall(wire.stroke(1, NOW))
    daemon.wait_for_archive(wire.stroke(1, NOW))
    limits = [event["limit"] for event in daemon.events("connection_refused")]
    assert limits == ["limits.connections_per_address", "limits.connections"]


def test_idle_connection_is_closed_and_its_half_frame_kept(daemon):
    tcp = daemon.configure(limits={"idle_timeout_s": 0.5}).start().tcp()
    tcp.sendall(wire.stroke()[:20])
    assert tcp.recv(1) == b""
    daemon.wait_for_health(connections_timed_out=1, quarantine_bytes_stored=20)


def test_connections_have_keepalive(daemon):
    tcp = daemon.start().tcp()
    daemon.wait_for_health(connections=1)
    ends = [f"0100007F:{port:04X}" for port in (daemon.address(1)[1], tcp.getsockname()[1])]
    (row,) = (row for row in map(str.split, Path("/proc/net/tcp").read_text().splitlines()) if row[1:3] == ends)
    timer, hundredths = row[5].split(":")
    assert (timer, int(hundredths, 16) <= 6000) == ("02", True)


def test_out_of_descriptors_accept_waits_and_new_files_still_open(daemon):
    resource.prlimit(daemon.start().process.pid, resource.RLIMIT_NOFILE, (64, 64))
    frames, links = wire.strokes(range(100), NOW), [daemon.tcp() for _ in range(100)]
    daemon.wait_for("accept_paused")
    earlier = [wire.status(NOW - timedelta(days=days)) for days in (2, 1, 0)]
    daemon.udp().send(b"".join(earlier))
    daemon.wait_for_archive(b"".join(earlier))
    for link, frame in zip(links, frames, strict=True):
        link.sendall(frame)
        link.close()
    daemon.wait_for_health(frames_archived=103)
    assert len(daemon.events("accept_paused")) == 1
    assert not daemon.events("write_failed")


@pytest.mark.parametrize(
    "flood",
    [random.Random(1).randbytes(2**16), b"\xeb\x90\x01" * 2**14, b"\xeb\x90\x01\r" * 2**14],
    ids=["noise", "sync words", "terminated sync words"],
)
def test_flood_starves_nobody_and_leaves_a_short_log(daemon, flood):
    daemon.configure(quarantine={"daily_mib": 1}).start()
    flooder, done = daemon.tcp("127.0.0.2"), threading.Event()

    def send_flood():
        with suppress(ConnectionError):
            for _ in range(100_000):
                if not done.is_set():
                    flooder.sendall(flood)
        done.set()

    thread = threading.Thread(target=send_flood)
    thread.start()
    try:
        daemon.wait_for("quarantine_full")
        links = [daemon.udp(), daemon.tcp()]
        for count, frame in enumerate(wire.strokes(range(10), NOW), 1):
            links[count % 2].send(frame)
            wait_until(lambda: len(daemon.archived()) == 88 * count)  # noqa: B023
        assert not done.is_set()
        daemon.stop()
    finally:
        done.set()
        thread.join()
    assert daemon.log.read_text().count('"warning"') < 15
