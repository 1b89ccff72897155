from itertools import product

import numpy as np
import pytest

from lls_ingest import CHECKSUM_RULES
from lls_ingest.formats.layout import STROKE
from tests.support import wire
from tests.support.learning import Receiver

OTHER_SITE = (110, 25)


@pytest.mark.parametrize(
    ("rule", "per_batch"), [*product(CHECKSUM_RULES[1:9], [1, 3]), *product(CHECKSUM_RULES[1:-1], [10])]
)
def test_seventh_frame_teaches_the_rule_and_no_frame_is_lost(rule, per_batch):
    receiver, frames = Receiver(), wire.strokes(range(0, 10**7, 1_000_037), rule=rule)
    for at in range(0, 10, per_batch):
        assert bool(receiver.receive(*frames[at : at + per_batch])) is (at + per_batch >= 7)
    assert (sorted(receiver.accepted), rule in receiver.learner.rules_at(*wire.WUHAN)) == (sorted(frames), True)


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
def test_seven_must_be_different_valid_and_in_a_row(intruder):
    frames = wire.strokes(range(6), rule="xor8:2")
    assert Receiver().receive(frames[0], intruder, *frames[1:]) == []


def test_makers_are_mixed_on_one_link_and_a_rule_is_for_its_station_alone():
    receiver = Receiver()
    makers = [("xor8:0", wire.WUHAN), ("neg8:2", OTHER_SITE), ("sum8:0", (100, 40))]
    frames = [
        wire.stroke(n, rule=rule, place=(east + n * 1e-4, north)) for n in range(12) for rule, (east, north) in makers
    ]
    assert sorted(receiver.receive(*frames)) == [["neg8:2", "inv8:3"], ["xor8:0"]]
    receiver.receive(wire.stroke(99, rule="xor8:0", place=(100, 40)), wire.stroke(99))
    assert sorted(receiver.accepted) == sorted([*frames, wire.stroke(99)])


def test_damaged_frames_teach_nothing():
    rng, receiver = np.random.default_rng(484), Receiver()
    sound = STROKE.rows(b"".join(wire.stroke(n * 499, place=(100 + n % 4, 30)) for n in range(20_000)))
    for _ in range(5):
        rows, every = sound.copy(), np.arange(len(sound))
        one_bit, any_byte = 1 << rng.integers(8, size=len(rows)), rng.integers(1, 256, len(rows))
        rows[every, rng.integers(3, 87, len(rows))] ^= np.where(every // 4 % 2, one_bit, any_byte).astype(np.uint8)
        assert receiver.receive(rows.tobytes()) == []
    assert receiver.accepted == []


@pytest.mark.parametrize("batches", [4 * 32 + 1, 17 * 32 + 1], ids=["samples wait", "samples were weighed"])
def test_lone_frames_of_long_ago_settle_a_station(batches):
    receiver = Receiver()
    for serial in range(batches):
        receiver.receive(wire.stroke(serial, place=wire.WUHAN if serial < 4 * 32 else OTHER_SITE))
    for serial in range(8):  # More than the batches that are kept unread.
        receiver.receive(wire.stroke(1000 + serial, place=OTHER_SITE))
    frames = wire.strokes(range(0, 10**7, 1_000_037), rule="xor8:2")
    assert (receiver.receive(*frames), bool(Receiver().receive(*frames))) == ([], True)
