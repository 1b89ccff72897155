import asyncio
import socket
from contextlib import closing
from types import SimpleNamespace

from lls_ingest.transport.poller import NAP_S, Poller, Took
from tests.support.waiting import PATIENCE_S


async def test_lone_arrivals_cost_one_turn_each_and_are_passed_on_at_once():
    turns, passed_on = [], asyncio.Queue()

    def guard(turn):
        turns.append(turn)
        turn()

    batches = SimpleNamespace(begin_turn=lambda: None, end_turn=passed_on.put_nowait)
    ours, theirs = socket.socketpair()
    with ours, theirs, closing(Poller(guard, batches)) as poller:
        poller.nap_s = 0.001
        poller.add(ours, lambda: Took(len(ours.recv(1))))
        for _ in range(3):
            theirs.send(b"x")
            assert await asyncio.wait_for(passed_on.get(), PATIENCE_S) == NAP_S
            await asyncio.sleep(2 * NAP_S)
    assert len(turns) == 3
