"""A real socket with a small buffer, and an event loop that the test holds up."""

import select
import socket
from contextlib import ExitStack, closing

import pytest

from lls_ingest.settings.model import Settings
from lls_ingest.totals import Totals
from lls_ingest.transport import relief
from lls_ingest.transport.base import Wiring
from lls_ingest.transport.datagrams import PlainReader, reader_for
from lls_ingest.transport.listeners import Listeners
from tests.support.waiting import PATIENCE_S, until, wait_until
from tests.support.wiring import NO_BATCHES


def is_readable(source):
    return bool(select.select([source], [], [], 0)[0])


class Flooded(ExitStack):
    """A listener that has seen a flood, so that its relief stands by."""

    def __init__(self):
        super().__init__()
        self.heard, self.sent = bytearray(), bytearray()
        wiring = Wiring({"auto": self}, lambda call: call(), NO_BATCHES, lambda: 0, Totals())
        settings = Settings(listen=[{"transport": "udp", "address": "127.0.0.1:0", "receive_buffer_mib": 1}])
        self.listeners = self.enter_context(closing(Listeners(settings, wiring)))
        self.listeners.open()
        self.listeners.start()
        (self.listener,) = self.listeners.all
        self.sensor = self.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.sensor.connect(("127.0.0.1", self.listener.address.port))

    def feed(self, _sender, chunk):
        self.heard += chunk

    def send(self, count):
        for _ in range(count):
            self.sent += (datagram := b"%087d\n" % len(self.sent))
            self.sensor.send(datagram)

    def send_past_a_stalled_loop(self):
        """Twice what the kernel holds at most. Nothing here lets the event loop turn."""
        for _ in range(50):
            self.send(100)
            wait_until(lambda: not is_readable(self.listener.socket))


@pytest.fixture
async def flooded(monkeypatch):
    monkeypatch.setattr(relief, "_LINGER_S", 10 * PATIENCE_S)
    monkeypatch.setattr("lls_ingest.transport.udp._LONGEST_STALL_S", float("inf"))
    monkeypatch.setattr("lls_ingest.transport.udp._BYTES_PER_DATAGRAM", 2**30)  # So any rate is a flood.
    monkeypatch.setattr("lls_ingest.transport.rate._SPAN_S", 0)
    with Flooded() as flooded:
        flooded.send(1)
        await until(lambda: flooded.heard)
        yield flooded


async def test_datagrams_outlast_a_stalled_loop_in_order_and_need_no_later_one_to_be_read(flooded):
    flooded.send_past_a_stalled_loop()
    await until(lambda: len(flooded.heard) >= len(flooded.sent))
    assert (flooded.heard, flooded.listener.kernel_drops()) == (flooded.sent, 0)


async def test_stop_with_no_time_to_drain_still_passes_on_what_the_thread_took(flooded):
    flooded.send_past_a_stalled_loop()
    flooded.listeners.drain(limit_s=0)
    assert flooded.heard == flooded.sent


@pytest.mark.parametrize("make_reader", [reader_for, PlainReader])
def test_thread_rests_at_its_limit_and_each_turn_keeps_its_own_addresses(monkeypatch, make_reader):
    monkeypatch.setattr(relief, "_MOST_BYTES", 200)
    monkeypatch.setattr(relief, "_LINGER_S", 10 * PATIENCE_S)
    with ExitStack() as stack:
        sock, *sensors = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(4))
        sock.bind(("127.0.0.1", 0))
        sock.setblocking(False)
        relieved = stack.enter_context(closing(relief.Relief(make_reader(sock))))
        relieved.stand_by(late_s=0)
        for sensor in sensors[:2]:
            sensor.sendto(b"", sock.getsockname())
            wait_until(lambda: not is_readable(sock))
        sensors[2].sendto(b"", sock.getsockname())
        looks = iter(range(5, -1, -1))
        wait_until(lambda: not next(looks))
        assert is_readable(sock)

        relieved.end()
        turns = [relieved.receive() for _ in sensors]
        assert [list(turn.pktinfos()) for turn in turns] == [turn.peers for turn in turns]
        assert len({turn.peers[0] for turn in turns}) == 3
        assert not is_readable(relieved)
