import numpy as np
import pytest

from lls_ingest import CHECKSUM_RULES
from lls_ingest.dialects.learning import ChecksumLearner
from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.layout import STROKE
from lls_ingest.ingest.framer import Framer, with_rescued
from tests.support import wire
from tests.support.streams import TCP

OTHER_SITE = (110, 25)


class Receiver:
    def __init__(self):
        self.learner = ChecksumLearner(rule_named("sum8:0"))
        self.framer, self.accepted = Framer(self.learner), []

    def receive(self, *frames):
        self.framer.feed(TCP, b"".join(frames))
        batch = self.framer.take(0)
        for found in with_rescued(batch, self.learner.review(batch).rescued).found:
            self.accepted += map(bytes, found.frames.rows)
        return [entry.rules for entry in self.learner.learned()]


def statuses(count, rule):
    return [wire.status(wire.NOON.replace(minute=minute), rule=rule) for minute in range(count)]


@pytest.mark.parametrize("rule", CHECKSUM_RULES[1:-1])
@pytest.mark.parametrize("per_batch", [1, 3, 10])
def test_fourth_frame_teaches_the_rule_and_no_frame_is_lost(rule, per_batch):
    receiver, frames = Receiver(), wire.strokes(range(10), rule=rule)
    for at in range(0, 10, per_batch):
        assert bool(receiver.receive(*frames[at : at + per_batch])) is (at + per_batch >= 4)
    assert (receiver.accepted, receiver.receive()) == (frames, [[rule]])


@pytest.mark.parametrize(
    "intruder",
    [
        wire.stroke(0, rule="xor8:2"),
        wire.stroke(50),
        wire.stroke(50, rule="neg8:3"),
        wire.with_bad_checksum(wire.stroke(50)),
        wire.stroke(50, kind=9, rule="xor8:2"),
    ],
    ids=["a repeat", "a good frame", "a third rule", "damage", "otherwise invalid"],
)
def test_four_must_be_different_valid_and_in_a_row(intruder):
    frames = wire.strokes(range(3), rule="xor8:2")
    assert Receiver().receive(frames[0], intruder, *frames[1:]) == []


def test_coinciding_rules_are_kept_until_a_frame_tells_them_apart():
    receiver = Receiver()
    assert receiver.receive(*statuses(4, "xor8:3")) == [["xor8:2", "xor8:3"]]
    assert receiver.receive(wire.stroke(1, rule="xor8:3")) == [["xor8:3"]]
    receiver.receive(wire.stroke(2, rule="xor8:2"))
    assert len(receiver.accepted) == 5


def test_makers_are_mixed_on_one_link_and_a_rule_is_for_its_station_alone():
    receiver = Receiver()
    makers = [("xor8:0", wire.WUHAN), ("neg8:2", OTHER_SITE), ("sum8:0", (100, 40))]
    frames = [
        wire.stroke(n, rule=rule, place=(east + n * 1e-4, north)) for n in range(6) for rule, (east, north) in makers
    ]
    assert sorted(receiver.receive(*frames)) == [["neg8:2"], ["xor8:0"]]
    receiver.receive(wire.stroke(9, rule="xor8:0", place=(100, 40)), wire.stroke(9))
    assert sorted(receiver.accepted) == sorted([*frames, wire.stroke(9)])


def test_a_million_damaged_frames_teach_nothing():
    rng, receiver = np.random.default_rng(484), Receiver()
    sound = STROKE.rows(b"".join(wire.stroke(n * 499, place=(100 + n % 4, 30)) for n in range(20_000)))
    for _ in range(50):
        rows, every = sound.copy(), np.arange(len(sound))
        one_bit, any_byte = 1 << rng.integers(8, size=len(rows)), rng.integers(1, 256, len(rows))
        rows[every, rng.integers(3, 87, len(rows))] ^= np.where(every // 4 % 2, one_bit, any_byte).astype(np.uint8)
        assert receiver.receive(rows.tobytes()) == []
    assert receiver.accepted == []
