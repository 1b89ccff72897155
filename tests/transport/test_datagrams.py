"""Both ways of receiving, under the same tests."""

import random
import socket
from collections import Counter, defaultdict
from contextlib import ExitStack

import pytest

from lls_ingest.transport import datagrams, udp
from lls_ingest.transport.datagrams import BatchedReader, PlainReader, reader_for
from tests.support import wire
from tests.support.in_process import running

SIZES = {
    "frames": lambda rng: [88] * 200,
    "small and empty": lambda rng: [rng.choice([0, 1, 82, 88, 128]) for _ in range(200)],
    "around the slot": lambda rng: [rng.randrange(120, 140) for _ in range(100)],
    "largest": lambda rng: [88, 65_507, 0, 65_507, 1],
    "only empty": lambda rng: [0] * 50,
}


@pytest.mark.parametrize("make_reader", [reader_for, PlainReader])
@pytest.mark.parametrize(("family", "host"), [(socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1")])
def test_every_byte_arrives_under_its_own_sender_and_in_order(make_reader, family, host):
    rng = random.Random(1)
    with ExitStack() as stack:
        receiver, *senders = (stack.enter_context(socket.socket(family, socket.SOCK_DGRAM)) for _ in range(6))
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        for number, sock in enumerate([receiver, *senders]):
            sock.bind((host.replace("0.1", f"0.{1 + number % 2}"), 0))
        receiver.setblocking(False)
        reader = make_reader(receiver)
        assert isinstance(reader, BatchedReader) is (make_reader is reader_for)
        # As many times over as the buffer holds, so that one turn takes several calls where it can.
        repeats = max(1, receiver.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 300_000)
        for sizes in [*SIZES.values()] * 2:
            sent, received, counts = defaultdict(bytearray), defaultdict(bytearray), Counter()
            for size in sizes(rng) * repeats:
                sender, data = rng.choice(senders), rng.randbytes(size)
                sender.sendto(data, receiver.getsockname())
                sent[sender.getsockname()[:2]] += data
                counts[sender.getsockname()[:2]] += 1
            while (turn := reader.receive()).peers:
                for peer, chunk, count in zip(turn.peers, turn.chunks, turn.counts, strict=True):
                    received[reader.address_of(peer)] += chunk
                    counts[reader.address_of(peer)] -= count
            assert (received == sent, set(counts.values())) == (True, {0})


def test_without_recvmmsg_the_plain_way_is_taken(monkeypatch):
    monkeypatch.setattr(datagrams.ctypes, "CDLL", lambda *_, **__: object())
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        assert isinstance(reader_for(sock), PlainReader)


async def test_daemon_works_the_plain_way(tmp_path, monkeypatch):
    monkeypatch.setattr(udp, "reader_for", PlainReader)
    async with running(tmp_path, wire.NOON) as daemon:
        await daemon.deliver(*wire.strokes(range(744)))
    assert daemon.archived() == b"".join(wire.strokes(range(744)))
