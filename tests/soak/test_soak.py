"""Numbered frames through random faults: each is exactly once in every archive, or is rejected, or counted as lost.

By default each fault comes once. `make soak` gives other sizes, in the LLS_SOAK_ variables.
"""

import os
import random
import shutil
import time
from collections import Counter
from contextlib import contextmanager

import pytest

from tests.soak.faults import FAULTS, WITHOUT_RESTART
from tests.soak.ledger import SIZE
from tests.soak.network import Network
from tests.soak.usage import Trend, usage_of
from tests.support.nats_server import Cluster

FRAME_COUNT = int(os.environ.get("LLS_SOAK_FRAMES", "0"))
FAULT_COUNT = int(os.environ.get("LLS_SOAK_FAULTS", len(FAULTS)))
SEED = int(os.environ.get("LLS_SOAK_SEED", "484"))
MINUTES = float(os.environ.get("LLS_SOAK_MINUTES") or "inf")
_BUFFER_MIB = 4 if FRAME_COUNT else 1
"""A small buffer is soon filled by a full disk, but holds up the traffic between faults."""
_FRAMES_PER_FAULT = 10_000
_COPIES_ON_DISK = 7
"""Three archives, one being copied, and the stream with what is published again after power cuts."""


def test_every_frame_is_once_in_every_archive_or_counted_as_lost(tmp_path, daemons):
    _require_room(tmp_path)
    rng, began, done = random.Random(SEED), time.monotonic(), Counter()
    with Cluster(tmp_path) as server, _last_lines_on_failure(net := Network(daemons, server, rng, _BUFFER_MIB)):
        trends = {name: Trend(name, first_samples=max(len(FAULTS), FAULT_COUNT // 20)) for name in net.ends}
        for number, fault in enumerate(_plan(rng), 1):
            if (elapsed_s := time.monotonic() - began) > 60 * MINUTES:
                _say(f"Out of time: {FAULT_COUNT - done.total()} of {FAULT_COUNT} faults are left out")
                break
            _say(f"{elapsed_s:.0f} s: fault {number}, {fault.__name__}, after {net.ledger.count:,} frames")
            rng.seed(f"{SEED}/{number}/traffic")  # How much is drawn can depend on the machine's speed.
            net.send_until(FRAME_COUNT * number // FAULT_COUNT)
            rng.seed(f"{SEED}/{number}")
            fault(net)
            done[fault.__name__] += 1
            net.check()
            for name, daemon in net.ends.items():
                _say(f"    {name}: {(usage := usage_of(daemon.process.pid))}")
                trends[name].add(usage, net.ledger.count)
        net.wait_for_copy(net.centre)
        net.wait_for_copy(net.archiver)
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
    lost = net.ledger.check_account(original.held(), outcomes["frames_dropped"] + outcomes["kernel_drops"])
    _say(f"Seed {SEED}, {done.total():,} faults: {dict(done)}\nThe receiver counted {dict(outcomes)}")
    _say(f"Of {net.ledger.count:,} frames, {original.count:,} are once at each end and {lost:,} are counted as lost")
    growth = [complaint for trend in trends.values() for complaint in trend.growth.values()]
    assert not growth, ", ".join(growth)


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


@contextmanager
def _last_lines_on_failure(net):
    """The logs go with the scratch folder."""
    try:
        yield
    except Exception:
        for name, daemon in net.ends.items():
            events = [line for line in daemon.log.read_text().splitlines() if '"event": "health"' not in line]
            _say("\n".join([f"The {name}'s log ends:", *events[-20:], str(daemon.has_health())]))
        raise


def _say(line):
    print(line, flush=True)  # noqa: T201 - shown by `make soak`, and when the test fails
