import socket
import subprocess
import sys
from datetime import timedelta

import pytest

from lls_ingest.ingest.duplicates import WINDOW_FRAMES
from tests.support import wire
from tests.support.process import free_port
from tests.support.waiting import PATIENCE_S, wait_until

NOW = wire.now()


def pair(transport="tcp"):
    return [{"transport": transport, "address": f"127.0.0.1:{free_port()}"}]


def target_of(daemon, **wanted):
    def current():
        (target,) = daemon.has_health()["targets"] if daemon.has_health() else [{}]
        return wanted.items() <= target.items() and target

    return wait_until(current)


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_target_that_was_down_catches_up_and_a_planned_restart_repeats_nothing(daemon, daemons, transport):
    link, frames = pair(transport), [wire.stroke(0, NOW - timedelta(days=2)), *wire.strokes(range(1, 1200), NOW)]
    daemon.configure(relay=link).start().tcp().sendall(b"".join(frames[:1000]))
    assert "refused" in daemon.wait_for("target_failed")["error"]
    assert target_of(daemon, lag_frames=1000)["errors"] > 0
    assert f'lls_target_up{{target="{transport}://{link[0]["address"]}"}} 0.0' in daemon.get("/metrics")[1]
    centre = daemons("centre", listen=link).start()
    daemon.wait_for("target_recovered")
    target_of(daemon, lag_frames=0)
    daemon.stop()
    daemon.start().tcp().sendall(b"".join(frames[1000:]))
    centre.wait_for_archive(b"".join(frames))
    assert (centre.files(), centre.stop()["frames_duplicate"]) == (daemon.files(), 0)


def test_frames_that_a_killed_target_had_not_read_are_sent_again(daemon, daemons):
    link, frames = pair(), wire.strokes(range(600), NOW)
    centre = daemons("centre", listen=link).start()
    sensor = daemon.configure(relay=link).start().tcp()
    sensor.sendall(b"".join(frames[:300]))
    centre.wait_for_archive(b"".join(frames[:300]))
    centre.freeze()
    sensor.sendall(b"".join(frames[300:]))
    target_of(daemon, frames=600)
    centre.kill()
    centre.start().wait_for_archive(b"".join(frames))


def test_target_that_never_reads_touches_neither_ingest_nor_the_stop(daemon):
    with socket.create_server(("127.0.0.1", 0)) as stuck:
        daemon.configure(relay=[{"address": f"127.0.0.1:{stuck.getsockname()[1]}"}]).start()
        daemon.tcp().sendall(b"".join(wire.strokes(range(100_000), NOW)))
        daemon.wait_for_health(frames_archived=100_000)
        assert wait_until(lambda: target_of(daemon)["lag_frames"]) > 0
        daemon.stop()


def test_udp_sends_one_frame_a_datagram(daemon):
    with socket.socket(type=socket.SOCK_DGRAM) as target:
        target.bind(("127.0.0.1", 0))
        target.settimeout(PATIENCE_S)
        daemon.configure(relay=[{"transport": "udp", "address": f"127.0.0.1:{target.getsockname()[1]}"}]).start()
        daemon.udp().send(b"".join(wire.strokes(range(20), NOW)))
        assert [target.recv(1000) for _ in range(20)] == wire.strokes(range(20), NOW)


def test_two_daemons_relaying_to_each_other_do_not_loop_even_beyond_the_window(daemons):
    to_one, to_other = pair(), pair()
    one, other = daemons("one", listen=to_one, relay=to_other), daemons("other", listen=to_other, relay=to_one)
    frames = wire.strokes(range(WINDOW_FRAMES + 50_000), NOW)
    one.data.mkdir()
    (one.data / wire.flash_file(wire.now())).write_bytes(b"".join(frames))
    one.start(), other.start()
    totals = one.wait_for_health(frames_duplicate=len(frames), bytes_pending=0)
    assert (totals["frames_archived"], target_of(one, lag_frames=0)["frames"]) == (0, len(frames))
    assert other.archived() == b"".join(frames)


def test_without_extras_in_the_settings_none_is_imported():
    code = "import sys, lls_ingest.cli.run; print({'nats', 'pyarrow'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
