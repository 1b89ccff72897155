"""The relay against a bare socket, with a clock that the test moves."""

import socket
import struct
import threading
from contextlib import ExitStack

import pytest

from lls_ingest.forwarding.relay import ABANDONED_S, OVERLAP_S, STALLED_S, Relayer
from lls_ingest.settings.model import Settings
from tests.support import wire
from tests.support.waiting import PATIENCE_S, wait_until

NOW = wire.now()
DATA = b"".join(wire.strokes(range(3000), NOW))
FEW = DATA[: 10 * 88]


class Rig(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.server = self.enter_context(socket.socket())
        self.server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8192)
        self.server.bind(("127.0.0.1", 0))
        self.server.listen()
        self.server.settimeout(PATIENCE_S)
        relay = {"address": f"127.0.0.1:{self.server.getsockname()[1]}"}
        self.settings = Settings(archive={"directory": folder}, relay=[relay])
        self.file = folder / wire.flash_file(wire.now())
        self.now = self.readings = 0

    def clock(self):
        self.readings += 1
        return self.now

    def start(self):
        self.relayer = Relayer(self.settings.relay[0], self.settings, self.clock)
        self.relayer.sources[0].follower()
        self.thread = threading.Thread(target=self.relayer.run)
        self.thread.start()
        self.callback(self.stop)
        return self.accept()

    def stop(self):
        self.relayer.stop()
        self.thread.join()

    def accept(self):
        link = self.enter_context(self.server.accept()[0])
        link.settimeout(PATIENCE_S)
        return link

    def append(self, data):
        with self.file.open("ab") as file:
            file.write(data)

    def settle(self):
        wanted = self.readings + 3
        wait_until(lambda: self.readings >= wanted)

    def advance(self, seconds):
        self.settle()
        self.now += seconds
        self.settle()

    def wait_until_full(self, link):
        """Until all that the target's host will take is acknowledged, and the rest is lag."""

        def is_full():
            held = len(link.recv(len(DATA), socket.MSG_PEEK))
            self.settle()
            return self.totals()["lag_frames"] == 3000 - held // 88 and len(link.recv(2**20, socket.MSG_PEEK)) == held

        wait_until(is_full)

    def totals(self):
        return vars(self.relayer.targets[0].totals)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


def read(link, size):
    data = b""
    while len(data) < size and (chunk := link.recv(size - len(data))):
        data += chunk
    return data


def reset(link):
    link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    link.close()


def test_unacknowledged_frames_are_lag_and_a_stall_is_an_error_until_the_target_reads(rig):
    link = rig.start()
    rig.append(DATA)
    rig.wait_until_full(link)
    assert (rig.totals()["lag_frames"] > 2000, rig.totals()["error"]) == (True, None)
    rig.advance(STALLED_S)
    assert ("taken nothing" in rig.totals()["error"], rig.totals()["errors"]) == (True, 1)
    assert read(link, len(DATA)) == DATA
    wait_until(lambda: (rig.totals()["lag_frames"], rig.totals()["error"]) == (0, None))


def test_hung_target_gets_a_new_connection_with_all_that_it_had_not_read_and_stays_an_error(rig):
    link = rig.start()
    rig.append(DATA[: len(FEW)])
    link.recv(1, socket.MSG_PEEK)
    rig.append(DATA[len(FEW) :])
    rig.wait_until_full(link)
    rig.now += ABANDONED_S
    link = rig.accept()
    rig.wait_until_full(link)
    rig.advance(1)
    assert rig.totals()["error"]
    assert read(link, len(DATA)) == DATA


@pytest.mark.parametrize(("age_s", "first"), [(OVERLAP_S["tcp"] - 1, 0), (OVERLAP_S["tcp"], len(FEW))])
def test_reset_repeats_the_overlap_and_no_more(rig, age_s, first):
    link = rig.start()
    rig.append(FEW)
    read(link, len(FEW))
    wait_until(lambda: rig.settle() or not rig.totals()["lag_frames"])
    rig.advance(age_s)
    reset(link)
    link = rig.accept()
    rig.append(DATA[len(FEW) :])
    assert read(link, len(DATA) - first) == DATA[first:]


def test_half_closed_target_gets_each_frame_once_and_all_again_after_its_reset(rig):
    link = rig.start()
    link.shutdown(socket.SHUT_WR)
    rig.settle()
    rig.append(DATA)
    assert read(link, len(DATA)) == DATA
    rig.advance(OVERLAP_S["tcp"] + 1)
    assert rig.totals()["errors"] == 0
    reset(link)
    assert read(rig.accept(), len(DATA)) == DATA


def test_target_that_read_everything_and_died_gets_it_again_without_a_new_frame(rig):
    with rig.start() as link:
        rig.append(FEW)
        read(link, len(FEW))
    assert read(rig.accept(), len(FEW)) == FEW


@pytest.mark.parametrize("is_half_closed", [False, True])
def test_stop_keeps_what_the_target_has_not_confirmed_by_closing(rig, is_half_closed):
    link = rig.start()
    if is_half_closed:
        link.shutdown(socket.SHUT_WR)
        rig.settle()
    rig.append(FEW)
    link.recv(1, socket.MSG_PEEK)
    rig.stop()
    assert read(rig.start(), len(FEW)) == FEW
