"""Many sensors, each in the middle of a frame when the daemon restarts."""

import socket

from lls_ingest.transport.sockets import raise_descriptor_limit
from tests.support import wire
from tests.support.waiting import PATIENCE_S, wait_until


def connect_amid_frames(machine, count):
    """Each connection has sent a whole frame and half of another. Returns them, with those pairs of frames."""
    raise_descriptor_limit()
    frames = wire.strokes(range(2 * count), wire.now())
    pairs = list(zip(frames[::2], frames[1::2], strict=True))

    def connect(number):
        source = f"127.0.0.{1 + number % 16}", 0
        link = machine.enter_context(socket.create_connection(machine.address(1), PATIENCE_S, source))
        link.sendall(pairs[number][0] + pairs[number][1][:40])
        return link

    machine.run("sed", "-i", "s|192.0.2.0/24|127.0.0.0/8|", "/etc/lls-ingest/lls-ingest.toml")
    machine.run("systemctl", "reload", "lls-ingest")
    wait_until(lambda: machine.events("reloaded"))
    links = machine.in_network(lambda: list(map(connect, range(count))))
    wait_until(lambda: len(machine.archived()) == 88 * count)
    return links, pairs


def finish_frames(machine, links, pairs):
    """Sends the other halves, and checks that no frame and no connection is missing."""
    for link, (_, frame) in zip(links, pairs, strict=True):
        link.sendall(frame[40:])
    wait_until(lambda: len(machine.archived()) >= 2 * 88 * len(pairs))
    assert sorted(wire.split(machine.archived())) == sorted(frame for pair in pairs for frame in pair)
    assert all(map(is_open, links))
    assert machine.quarantined() == []


def wait_for_frames(machine, frames):
    wait_until(lambda: len(machine.archived()) >= 88 * len(frames))
    assert sorted(wire.split(machine.archived())) == sorted(frames)


def is_open(link):
    link.setblocking(False)
    try:
        return link.recv(1, socket.MSG_PEEK) != b""
    except BlockingIOError:
        return True
