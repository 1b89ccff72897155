"""A station keeps its rule when its frames have no position."""

import pytest

from lls_ingest.ingest.framer import Sender
from tests.support import wire
from tests.support.learning import Receiver, statuses
from tests.support.process import run

NO_FIX = [(999999, 999999), (0, 0)]
RULE = "crc8-maxim-dow:2"


@pytest.mark.parametrize("place", NO_FIX)
def test_the_sender_tells_whose_frame_it_is(place):
    receiver, lost = Receiver(), wire.status(place=place, rule=RULE)
    neighbour, stranger = Sender("tcp", "192.0.2.1", 5001), Sender("tcp", "192.0.2.2", 5000)
    receiver.receive(*statuses(6, RULE))
    receiver.receive(wire.status(place=(100, 40)), sender=neighbour)
    for sender in (neighbour, stranger):
        receiver.receive(lost, sender=sender)
    receiver.receive(wire.with_bad_checksum(lost))
    assert len(receiver.accepted) == 7
    receiver.receive(lost)
    assert receiver.accepted[7:] == [lost]


@pytest.mark.parametrize("place", NO_FIX)
def test_sensor_that_never_had_a_fix_is_learned_for_its_sender_alone(place):
    receiver, frames = Receiver(), statuses(9, RULE, place=place)
    receiver.receive(*frames[:-1])
    receiver.receive(frames[-1], sender=Sender("tcp", "192.0.2.2", 5000))
    assert receiver.accepted == frames[:-1]


def test_rule_holds_over_a_restart_and_in_recover(daemon):
    now = wire.now()
    placed, (first, second) = wire.strokes(range(7), now, rule=RULE), wire.strokes([8, 9], now, place=(0, 0), rule=RULE)
    daemon.start().udp().send(b"".join(placed))
    daemon.stop()
    daemon.start().udp().send(first)
    assert daemon.stop()["frames_archived"] == 1
    daemon.configure(frames={"learn_checksum": False}).start().udp().send(second)
    assert daemon.stop()["frames_archived"] == 0
    daemon.configure(frames={"learn_checksum": True})
    next(daemon.data.glob("quarantine/*.jsonl")).write_text(
        next(daemon.data.glob("quarantine/*.jsonl")).read_text().splitlines(keepends=True)[-1]
    )
    run("recover", "--config", daemon.config)
    assert daemon.archived() == b"".join([*placed, first, second])
