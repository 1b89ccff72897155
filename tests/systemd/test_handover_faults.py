"""Restarts on a bad day, under a stand-in for systemd."""

import base64
import os
import resource
import socket
import struct

import pytest

from lls_ingest.systemd import bundles
from lls_ingest.transport.sockets import raise_descriptor_limit
from tests.support import wire
from tests.support.manager import Manager
from tests.support.process import free_port
from tests.support.waiting import PATIENCE_S, wait_until

NOW = wire.now()
MANY = 700
"""More than go into the store unbundled."""


@pytest.fixture
def manager(daemon):
    raise_descriptor_limit()
    return Manager(daemon)


def stop_amid_frames(daemon, count):
    """Half of each frame is in the handover, and the other half waits in its connection."""
    address = daemon.address(1)
    links = [daemon.enter_context(socket.create_connection(address, PATIENCE_S)) for _ in range(count)]
    frames = wire.strokes(range(count), NOW)
    for link, frame in zip(links, frames, strict=True):
        link.send(frame[:40])
    daemon.wait_for_health(bytes_pending=40 * count)
    daemon.stop()
    for link, frame in zip(links, frames, strict=True):
        link.send(frame[40:])
    return links, frames


def stop_with_unwritten(daemon, manager, count):
    """Returns the frames, and the folder that stands in their file's way."""
    frames, obstacle = wire.strokes(range(count), NOW), daemon.data / wire.flash_file(NOW)
    manager.start()
    obstacle.mkdir()
    daemon.tcp().sendall(b"".join(frames))
    daemon.wait_for_health(bytes_pending=88 * count)
    daemon.stop(status=1)
    return frames, obstacle


def put_memory(manager, text):
    memory = os.memfd_create("memory")
    os.write(memory, text)
    manager.store.append((memory, "kept-memory"))


def python_with(tmp_path, code):
    (tmp_path / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": str(tmp_path)}


def test_many_connections_take_few_entries_and_end_when_the_new_process_closes_them(daemon, manager):
    links, frames = stop_amid_frames(manager.start(), MANY)
    # The first release removes only these names from the store.
    assert sorted(manager.names()) == ["kept-connection"] * 504 + ["kept-listener"] * 2 + ["kept-memory"]
    manager.start().wait_for_health(connections=MANY, frames_archived=MANY, bytes_rejected=0)
    daemon.wait_for_frames(frames)
    wait_until(lambda: not manager.names())
    daemon.kill()
    assert {link.recv(1) for link in links} == {b""}


def test_start_that_is_refused_after_taking_the_handover_leaves_it_whole(daemon, manager):
    _, frames = stop_amid_frames(manager.start(), MANY)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        daemon.configure(health={"http": f"127.0.0.1:{taken.getsockname()[1]}"})
        assert manager.start(launch=daemon.spawn).process.wait(PATIENCE_S) != 0
    daemon.configure()
    manager.start().wait_for_frames(frames)
    daemon.wait_for_health(connections=MANY, bytes_rejected=0)


def test_bundle_can_be_opened_again_and_again():
    with socket.socket() as sock, bundles.pack([sock.fileno()]) as bundle:
        for _ in range(2):
            (copy,), is_whole = bundles.peek(bundle)
            assert is_whole
            assert os.path.sameopenfile(copy, sock.fileno())
            os.close(copy)


def test_inherited_frames_outlive_a_crash_and_a_restart_until_they_are_synced(daemon, manager):
    frames, obstacle = stop_with_unwritten(daemon, manager, 100)
    manager.start().wait_for("write_failed")
    daemon.wait_for("health", len(daemon.events("health")) + 2)
    daemon.kill()
    assert manager.start().stop(status=1)["bytes_pending"] == 8800
    assert manager.names().count("kept-memory") == 1
    obstacle.rmdir()
    manager.start().wait_for_frames(frames)
    wait_until(lambda: not manager.names())


def test_inherited_frames_wait_for_a_smaller_buffer(daemon, manager):
    frames, obstacle = stop_with_unwritten(daemon, manager, 30_000)
    daemon.configure(archive={"buffer_mib": 1})
    assert manager.start().stop(status=1)["frames_dropped"] == 0
    assert daemon.events("frames_not_stored")[0]["bytes_unwritten"] == 88 * len(frames)
    obstacle.rmdir()
    manager.start().wait_for_frames(frames)


@pytest.mark.parametrize("limit", ["descriptors", "connections"])
def test_connections_above_a_lowered_limit_are_read_before_they_are_closed(daemon, manager, limit):
    _, frames = stop_amid_frames(manager.start(), MANY)
    daemon.configure(limits={"connections": 10 if limit == "connections" else MANY})
    manager.start(prefix=["prlimit", "--nofile=640"] if limit == "descriptors" else [])
    daemon.wait_for_frames(frames)
    totals = daemon.stop()
    assert totals["connections"] + totals["connections_refused"] == MANY
    assert totals["connections"] <= (10 if limit == "connections" else 640 - 128)


def test_inherited_connection_that_is_no_longer_allowed_is_not_read(daemon, manager):
    stop_amid_frames(manager.start(), 1)
    daemon.configure(listen=[{"transport": "tcp", "address": "127.0.0.1:0", "allow": ["127.0.0.9"]}])
    totals = manager.start().stop()
    assert (totals["connections_denied"], totals["frames_archived"]) == (1, 0)
    assert (totals["quarantine_bytes_stored"], totals["bytes_pending"]) == (40, 0)


def test_connection_that_is_reset_during_the_restart_is_still_read(daemon, manager):
    (link,), frames = stop_amid_frames(manager.start(), 1)
    link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    link.close()
    assert {message.get("FDPOLL") for message in manager.messages() if "FDSTORE" in message} == {"0"}
    assert manager.start().stop()["bytes_rejected"] == 0
    assert [daemon.archived()] == frames


def test_connection_that_is_in_the_store_twice_is_taken_once(daemon, manager):
    _, frames = stop_amid_frames(manager.start(), 1)
    manager.names()
    manager.store += [(os.dup(descriptor), name) for descriptor, name in manager.store if name == "kept-connection"]
    daemon.configure(limits={"connections": 1})
    manager.start().wait_for_frames(frames)
    daemon.wait_for_health(connections=1, connections_refused=0)


@pytest.mark.parametrize("text", [b'{"version":1,"unwritten":[[1,"2026-07', b'{"version":2}', b"\xff\0"])
def test_memory_that_cannot_be_read_is_set_aside(daemon, manager, text):
    put_memory(manager, text)
    manager.start().wait_for("handover_set_aside")
    assert [file.read_bytes() for file in daemon.data.glob("quarantine/handover-*.damaged")] == [text]
    wait_until(lambda: not manager.names())
    daemon.stop()
    assert manager.names().count("kept-memory") == 1


def test_frames_of_two_memories_are_both_taken(daemon, manager):
    frames = wire.strokes(range(2), (2026, 7, 1, 0, 0, 0))
    for frame in frames:
        text = base64.urlsafe_b64encode(frame)
        put_memory(manager, b'{"version":1,"unwritten":[[1,"2026-07-01","%s"]]}' % text)
    manager.start().wait_for_frames(frames)


def test_memory_that_cannot_be_set_aside_yet_is_handed_on(daemon, manager):
    daemon.data.mkdir()
    (daemon.data / "quarantine").touch()
    put_memory(manager, b"damaged")
    manager.start().stop()
    (daemon.data / "quarantine").unlink()
    assert manager.start().wait_for("handover_set_aside")["bytes"] == len(b"damaged")


@pytest.mark.parametrize("message", [None, b"lls-ingest bundle 2", b"lls-ingest bundle 10"])
def test_bundle_that_cannot_be_read_costs_no_other_connection(daemon, manager, message):
    _, frames = stop_amid_frames(manager.start(), 1)
    sender, bundle = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
    with sender:
        if message:
            sender.send(message)
    manager.store.append((bundle.detach(), "kept-connection"))
    manager.start().wait_for_frames(frames)
    assert daemon.wait_for("inheritance_unusable")["name"] == "kept-connection"


@pytest.mark.parametrize("is_bundled", [False, True], ids=["first release", "bundle version 1"])
def test_literal_handover_is_inherited(daemon, manager, is_bundled):
    listener = socket.create_server(("127.0.0.1", free_port()))
    link = daemon.enter_context(socket.create_connection(listener.getsockname()))
    connection, (_, port) = listener.accept()
    frame = wire.stroke(1, NOW)
    assert frame[:3] == b"\xeb\x90\x01"
    tail = f'[["tcp","127.0.0.1",{port},{os.fstat(connection.fileno()).st_ino}],"65AB"]'
    put_memory(manager, f'{{"version":1,"tails":[{tail}],"unwritten":[],"kernel_drops":{{}}}}'.encode())
    if is_bundled:
        sender, bundle = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
        with sender, connection:
            socket.send_fds(sender, [b"lls-ingest bundle 1"], [connection.fileno()])
        connection = bundle
    manager.store += [(listener.detach(), "kept-listener"), (connection.detach(), "kept-connection")]
    link.send(frame[3:])
    manager.start().wait_for_frames([frame])
    daemon.wait_for_health(connections=1)


def test_python_without_memfd_create_hands_over_all_the_same(daemon, manager, tmp_path):
    _, frames = stop_amid_frames(manager.start(**python_with(tmp_path, "import os\ndel os.memfd_create")), 1)
    manager.start().wait_for_frames(frames)


def test_memory_that_cannot_be_left_is_counted_and_the_connections_are_still_kept(daemon, manager):
    daemon.configure(health={"interval_s": 3600})
    manager.start()
    (daemon.data / wire.flash_file(NOW)).mkdir()
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))
    daemon.tcp().sendall(b"".join(wire.strokes(range(500), NOW)))
    assert daemon.stop(status=1)["frames_dropped"] == 500
    assert daemon.events("frames_not_stored")[0]["kept_for_restart"] is False
    assert "kept-connection" in manager.names()


def test_connections_that_the_kernel_will_not_pass_are_counted(daemon, manager):
    """Without privileges, a user may have no more descriptors in flight than one process may have open."""
    unprivileged = ["setpriv", "--bounding-set=-sys_resource,-sys_admin"] if os.geteuid() == 0 else []
    manager.start(prefix=unprivileged)
    address = daemon.address(1)
    for _ in range(MANY):
        daemon.enter_context(socket.create_connection(address))
    daemon.wait_for_health(connections=MANY)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (900, 900))
    ballast = daemon.enter_context(socket.socket())
    for _ in range(4):
        daemon.enter_context(bundles.pack([ballast.fileno()] * 200))
    daemon.stop()
    closed = daemon.events("handover_failed")[-1]["connections_closed"]
    assert 0 < closed <= MANY
