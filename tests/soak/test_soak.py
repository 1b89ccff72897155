"""Numbered frames through random faults: each is exactly once in every archive, or is rejected, or counted as lost.

By default each fault comes once. `make soak` gives other sizes, in the LLS_SOAK_ variables.
"""

import os
import random
import shutil
from collections import Counter

import pytest

from tests.soak.faults import FAULTS, WITHOUT_RESTART
from tests.soak.journal import Journal, say
from tests.soak.ledger import SIZE
from tests.soak.network import Network
from tests.soak.usage import Trend, usage_of
from tests.support.nats_server import Cluster

FRAME_COUNT = int(os.environ.get("LLS_SOAK_FRAMES", "0"))
FAULT_COUNT = int(os.environ.get("LLS_SOAK_FAULTS", len(FAULTS)))
SEED = int(os.environ.get("LLS_SOAK_SEED", "484"))
MINUTES = float(os.environ.get("LLS_SOAK_MINUTES") or "inf")
_BUFFER_MIB = 8 if FRAME_COUNT else 1
"""A small buffer is soon filled by a full disk, but holds up the traffic between faults."""
_FRAMES_PER_FAULT = 10_000
_FAULTS_PER_ACCOUNT = 25
_COPIES_ON_DISK = 4.5
"""Three archives with their keys, one being copied now and then, and the stream."""


def test_every_frame_is_once_in_every_archive_or_counted_as_lost(tmp_path, daemons):
    _require_room(tmp_path)
    rng, done = random.Random(SEED), Counter()
    with Cluster(tmp_path) as server:
        net = Network(daemons, server, rng, _BUFFER_MIB)
        journal = Journal(net, tmp_path / "steps.log")
        trends = {name: Trend(name, first_samples=max(len(FAULTS), FAULT_COUNT // 20)) for name in net.ends}
        for number, fault in enumerate(_plan(rng), 1):
            if journal.elapsed_s > 60 * MINUTES:
                say(f"Out of time: {FAULT_COUNT - done.total()} of {FAULT_COUNT} faults are left out")
                break
            _go_through(net, journal, number, fault)
            done[fault.__name__] += 1
            usages = {name: usage_of(daemon.process.pid) for name, daemon in net.ends.items()}
            for name, usage in usages.items():
                trends[name].add(usage)
            figures = ", ".join("{} {} MiB {} fds {} threads".format(name, *usage) for name, usage in usages.items())
            journal.note("; ".join([f"{number} faults done", figures, *_growth(trends)]), is_progress=True)
        with journal.step("last checks", "the end"):
            lost = _stop_and_check(net)

    say(f"Seed {SEED}, {done.total():,} faults: {dict(done)}\nThe receiver counted {dict(net.outcomes)}")
    say("Seconds: " + ", ".join(f"{kind} {seconds:.1f}" for kind, seconds in journal.seconds.most_common()))
    held = net.tallies[net.receiver].count
    say(f"Of {net.ledger.count:,} frames, {held:,} are once at each end and {lost:,} are counted as lost")
    for trend in trends.values():
        say(trend)
    assert not _growth(trends), ", ".join(_growth(trends))


def _go_through(net, journal, number, fault):
    where = f"fault {number} ({fault.__name__})"
    with journal.step("traffic", where):
        net.rng.seed(f"{SEED}/{number}/traffic")  # How much is drawn can depend on the machine's speed.
        net.send_until(FRAME_COUNT * number // FAULT_COUNT)
    with journal.step(fault.__name__, where):
        net.rng.seed(f"{SEED}/{number}")
        fault(net)
    with journal.step("checks", where):
        net.check()
        if number % _FAULTS_PER_ACCOUNT == 0:
            net.check_account()


def _stop_and_check(net):
    """Returns how many frames are lost."""
    net.check_account()
    net.stop_receiver()
    net.centre.stop()
    net.archiver.stop()
    original, outcomes = net.tallies[net.receiver], net.outcomes
    for tally in net.tallies.values():
        tally.forget()  # What was read long ago may have been damaged since.
        tally.check_same(original)
        assert tally.unread_bytes() == 0
    assert outcomes.total() == net.sent
    assert original.count == outcomes["frames_archived"] + net.merged
    return net.ledger.check_account(original.held(), outcomes["frames_dropped"] + outcomes["kernel_drops"])


def _growth(trends):
    return [complaint for trend in trends.values() for complaint in trend.growth.values()]


def _plan(rng):
    """Every kind equally often. A restart hides a leak, so a long soak has none in its first seventh."""
    plan = []
    while len(plan) < FAULT_COUNT:
        plan += rng.sample(FAULTS, len(FAULTS))
    early = FAULT_COUNT // 4
    return sorted(plan[:early], key=lambda fault: fault not in WITHOUT_RESTART) + plan[early:FAULT_COUNT]


def _require_room(folder):
    needed = max(FRAME_COUNT, FAULT_COUNT * _FRAMES_PER_FAULT) * SIZE * _COPIES_ON_DISK
    if (free := shutil.disk_usage(folder).free) < needed:
        problem = f"This soak needs {needed / 1e9:.1f} GB, and {folder} has {free / 1e9:.1f} GB free"
        pytest.fail(f"{problem}: give another SCRATCH, or fewer FRAMES", pytrace=False)
