"""Numbered frames through random faults: each is exactly once in every archive, or is rejected, or counted as lost.

Each fault comes once. LLS_SOAK_ROUNDS is another number of faults, and LLS_SOAK_SEED varies them.
"""

import os
import random

import numpy as np

from tests.soak.faults import FAULTS
from tests.soak.ledger import MAY_BE_LOST, MUST_ARRIVE, REJECTED
from tests.soak.network import Network
from tests.support.nats_server import Cluster

ROUNDS = int(os.environ.get("LLS_SOAK_ROUNDS", len(FAULTS)))
SEED = int(os.environ.get("LLS_SOAK_SEED", "484"))


def test_every_frame_is_once_in_every_archive_or_counted_as_lost(tmp_path, daemons, record_property):
    rng, plan = random.Random(SEED), list(FAULTS * ROUNDS)[:ROUNDS]
    rng.shuffle(plan)
    with Cluster(tmp_path) as server:
        net = Network(daemons, server, rng)
        for number, fault in enumerate(plan):
            print(number, fault.__name__, "from serial", net.ledger.count)  # noqa: T201 - shown when the test fails
            rng.seed(f"{SEED}/{number}")  # How much a fault draws can depend on the machine's speed.
            fault(net)
            net.check()
        net.wait_for_copy(net.centre)
        net.wait_for_copy(net.archiver)
        net.stop_receiver()
        net.centre.stop()
        net.archiver.stop()

    for tally in net.tallies.values():
        tally.start_again()
    held, *copies = (tally.read_on() for tally in net.tallies.values())
    fates, outcomes = net.ledger.fates, net.outcomes
    lost = int(np.count_nonzero(~held & (fates == MAY_BE_LOST)))
    record_property("outcomes", dict(outcomes, sent=net.sent, held=int(held.sum()), lost=lost))
    assert [np.count_nonzero(copy != held) for copy in copies] == [0, 0]
    assert [tally.unread_bytes() for tally in net.tallies.values()] == [0, 0, 0]
    assert outcomes.total() == net.sent
    assert np.count_nonzero(held) == outcomes["frames_archived"] + net.merged
    assert held[fates == MUST_ARRIVE].all()
    assert not held[fates == REJECTED].any()
    assert lost <= outcomes["frames_dropped"] + outcomes["kernel_drops"]
