"""The real process under a stand-in for systemd."""

import base64
import os
import resource
import signal
import socket

import pytest

from tests.support import wire
from tests.support.disks import strace
from tests.support.manager import Manager
from tests.support.waiting import wait_until

NOW = wire.now()


@pytest.fixture
def manager(daemon):
    return Manager(daemon)


def test_readiness_status_watchdog_and_stopping_are_told(daemon, manager):
    manager.start(WATCHDOG_USEC="400000")
    wait_until(lambda: {"WATCHDOG": "1"} in manager.messages())
    assert manager.messages()[0]["READY"] == "1"
    assert manager.messages()[0]["STATUS"].startswith("Storing: 0 frames archived")
    daemon.process.terminate()
    wait_until(lambda: any("STOPPING" in message for message in manager.messages()))


def test_watchdog_goes_unfed_while_a_write_hangs(daemon, manager):
    def feedings_over_a_second():
        before = manager.messages().count({"WATCHDOG": "1"})
        daemon.wait_for("health", len(daemon.events("health")) + 20)
        return manager.messages().count({"WATCHDOG": "1"}) - before

    manager.start(WATCHDOG_USEC="1000000").udp().send(wire.stroke(1, NOW))
    daemon.wait_for_health(frames_archived=1)
    with strace(daemon, daemon.data / wire.flash_file(NOW), "write:delay_enter=120s"):
        daemon.udp().send(wire.stroke(2, NOW))
        daemon.wait_for_health(problem="the disk does not answer")
        assert feedings_over_a_second() == 0
    daemon.wait_for_health(problem=None, frames_archived=2)
    assert feedings_over_a_second() > 0


def test_activated_socket_is_used_with_its_allow_list_and_what_it_has_queued(daemon, manager):
    activated = daemon.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    activated.bind(("127.0.0.1", 0))
    for serial, source in enumerate(("127.0.0.2", "127.0.0.3")):
        with socket.socket(type=socket.SOCK_DGRAM) as sensor:
            sensor.bind((source, 0))
            sensor.sendto(wire.stroke(serial, NOW), activated.getsockname())
    daemon.configure(listen=[{"address": f"127.0.0.1:{activated.getsockname()[1]}", "allow": ["127.0.0.3"]}])
    assert manager.start([activated]).stop()["datagrams_denied"] == 1
    assert daemon.archived() == wire.stroke(1, NOW)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGABRT], ids=["restart", "watchdog"])
def test_restart_keeps_ports_connections_and_half_read_frames(daemon, manager, number):
    manager.start()
    links = [daemon.udp(), *(daemon.tcp() for _ in range(260))]
    frames = wire.strokes(range(len(links)), NOW)
    for link, frame in zip(links, frames, strict=True):
        link.send(frame[:40])
    assert daemon.stop(number)["bytes_pending"] == 40 * len(links)
    for link, frame in zip(links, frames, strict=True):
        link.send(frame[40:])
    manager.start().wait_for_health(frames_archived=len(links), bytes_rejected=0, connections=260)
    assert sorted(wire.split(daemon.archived())) == sorted(frames)
    wait_until(lambda: not manager.names())


def test_half_frame_of_a_connection_that_ended_meanwhile_is_quarantined(daemon, manager):
    with manager.start().tcp() as tcp:
        tcp.sendall(wire.stroke()[:40])
        daemon.stop()
    manager.start().wait_for_health(quarantine_bytes_stored=40, connections=0)


def test_restart_keeps_the_frames_that_a_full_disk_would_not_take(daemon, manager):
    frames = b"".join(wire.strokes(range(1500), NOW))
    daemon.configure(health={"interval_s": 3600})
    resource.prlimit(manager.start().process.pid, resource.RLIMIT_FSIZE, (88_000, resource.RLIM_INFINITY))
    daemon.tcp().sendall(frames)
    assert daemon.stop(status=1)["bytes_pending"] == 500 * 88
    assert manager.start().stop()["frames_archived"] == 500
    assert daemon.archived() == frames


def test_version_1_of_the_memory_is_read(daemon, manager):
    frame = wire.status((2026, 7, 1, 0, 0, 0))
    memory = os.memfd_create("memory")
    text = '{"version":1,"tails":[[["tcp","192.0.2.1",9,7],"65AB"]],"kernel_drops":{"7":3},'
    text += f'"unwritten":[[0,"2026-07-01","{base64.urlsafe_b64encode(frame).decode()}"]]}}'
    os.write(memory, text.encode())
    manager.store.append((memory, "kept-memory"))
    manager.start().wait_for_health(frames_archived=1, bytes_rejected=3)
    assert daemon.files() == {wire.status_file(): frame}


def test_without_a_store_half_frames_go_to_quarantine(daemon, manager):
    manager.start(FDSTORE="0").tcp().sendall(wire.stroke()[:40])
    assert daemon.stop()["quarantine_bytes_stored"] == 40


def test_restart_keeps_the_frames_whose_sync_has_failed(daemon, manager):
    frames = wire.strokes(range(3), NOW)
    manager.start().udp().send(frames[0])
    daemon.wait_for_health(frames_archived=1, buffer_bytes=0)
    with strace(daemon, daemon.data / wire.flash_file(NOW), "fdatasync:error=EIO"):
        daemon.udp().send(frames[1] + frames[2])
        daemon.wait_for("write_failed")
        assert daemon.stop(status=1)["bytes_pending"] == 176
    assert daemon.archived() == frames[0]
    assert manager.start().stop()["frames_archived"] == 2
    assert daemon.archived() == b"".join(frames)


def test_frame_that_waits_for_the_next_bytes_is_archived_at_a_stop(daemon, manager):
    frame = wire.stroke(1, NOW, reserved=wire.status()[:10])
    manager.start().tcp().sendall(frame)
    assert (daemon.stop()["bytes_pending"], daemon.archived()) == (0, frame)
