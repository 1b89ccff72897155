"""The bound of one wrong rule in 10^9 tries: its arithmetic, and the kinds of damage that it has to hold against."""

from datetime import timedelta

import numpy as np
import pytest

from lls_ingest.dialects.evidence import FRAMES, FRAMES_AGAINST_DAMAGE, FRAMES_TO_CHANGE, STATUS_FRAMES
from lls_ingest.formats.checksum import REAL_RULES, RULES, fit_table, rule_named
from lls_ingest.formats.layout import STATUS, STROKE
from tests.support import wire
from tests.support.learning import Receiver, damaged, statuses

BOUND = 1e-9
EXACTLY_ONE_ERROR = np.log(2) / 2
"""The share of frames, where independent errors damage half of them."""


def test_noise_and_the_worst_damage_stay_under_the_bound():
    assert len(RULES) / 256**STATUS_FRAMES < BOUND
    assert len(RULES) / 8**FRAMES_TO_CHANGE < BOUND < len(RULES) / 8 ** (FRAMES_TO_CHANGE - 1)


@pytest.mark.parametrize(
    ("layout", "frames", "needed"),
    [(STATUS, statuses(40, "sum8:0"), STATUS_FRAMES), (STROKE, wire.strokes(range(0, 10**7, 249_989)), FRAMES)],
    ids=["status", "stroke"],
)
def test_bit_errors_in_half_the_frames_stay_under_the_bound_and_one_frame_less_would_not(layout, frames, needed):
    """Every single bit error is tried under every rule. Wrong rules that coincide count as one."""
    flips = np.packbits(np.eye(layout.size * 8, dtype=bool), axis=1)[3 * 8 : -8]
    chances = []
    for rule in REAL_RULES:
        rows = layout.rows(b"".join(frames[::3])).copy()
        rule.seal(rows)
        is_wrong = ~fit_table(rows).all(axis=0)
        table = fit_table((rows[:, None] ^ flips).reshape(-1, layout.size))
        wrong = {column.tobytes(): column.mean() for column in table.T[np.flatnonzero(is_wrong[: len(REAL_RULES)])]}
        chances.append(np.array([*wrong.values()]) * EXACTLY_ONE_ERROR)
    assert max((each**needed).sum() for each in chances) < BOUND < max((each ** (needed - 1)).sum() for each in chances)


@pytest.mark.parametrize("rule", ["sum8:0", "xor8:2", "neg8:0"])
@pytest.mark.parametrize("make", [statuses, lambda count, rule: wire.strokes(range(count), rule=rule)])
def test_stuck_bit_teaches_nothing_even_from_the_first_frame(rule, make):
    frames = make(40, rule)
    for offset in (9, 21, 40, 70, len(frames[0]) - 2):
        for bit in (1, 2, 16, 128):
            for change in (bit.__or__, (~bit).__and__, bit.__xor__):
                assert Receiver(rule).receive(*(damaged(frame, offset, change) for frame in frames)) == []


@pytest.mark.parametrize("own_batch", [True, False])
def test_no_repeated_damage_changes_a_settled_stations_rule(own_batch):
    frames = statuses(40, "sum8:0")
    for amount in range(1, 256):
        receiver, bad = Receiver(), [damaged(frame, 70, amount.__add__) for frame in frames[3:]]
        if own_batch:
            receiver.receive(*frames[:3])
        assert (receiver.receive(*frames[: 0 if own_batch else 3], *bad), receiver.accepted) == ([], frames[:3])


def test_stuck_check_byte_does_not_take_away_a_stations_checksum():
    assert Receiver().receive(*wire.strokes(range(3)), *wire.strokes(range(3, 200), rule="constant:00")) == []


@pytest.mark.parametrize(("rule", "needed"), [("crc8-smbus:0", FRAMES_TO_CHANGE), ("sum8:2", FRAMES_AGAINST_DAMAGE)])
def test_replaced_sensor_is_learned_in_the_end_with_all_its_frames(rule, needed):
    receiver, frames = Receiver(), [*wire.strokes(range(3)), *wire.strokes(range(3, 3 + needed), rule=rule)]
    assert receiver.receive(*frames[:-1]) == []
    assert (receiver.receive(frames[-1]), sorted(receiver.accepted)) == ([[rule]], sorted(frames))


def test_constant_byte_needs_more_frames_and_is_not_seen_in_frames_with_one_sum():
    receiver, frames = Receiver(), statuses(FRAMES_TO_CHANGE, "constant:A5")
    assert (receiver.receive(*frames[:-1]), receiver.receive(frames[-1])) == ([], [["constant:A5"]])
    one_sum = [wire.status(wire.NOON.replace(minute=n, second=40 - n), rule="neg8:0") for n in range(40)]
    receiver = Receiver()
    receiver.receive(*one_sum)
    assert receiver.learner.rules_at(*wire.WUHAN) == ["neg8:0"]


def test_constant_byte_that_a_real_rule_fitted_at_first_is_found_out():
    frames = wire.strokes(range(FRAMES), rule="xor8:2")
    receiver, rule = Receiver(), f"constant:{frames[0][-2]:02X}"
    frames += wire.strokes(range(1000, 1500, 11), rule=rule)
    assert (receiver.receive(*frames), sorted(receiver.accepted)) == ([[rule]], sorted(frames))


def test_near_identical_status_frames_never_teach_a_set_without_the_true_rule():
    for minutes in range(0, 1440, 7):
        receiver, frames = Receiver(), statuses(20, "xor8:0", wire.NOON + timedelta(minutes=minutes, seconds=minutes))
        (rules,) = receiver.receive(*frames)
        assert ("xor8:0" in rules, sorted(receiver.accepted)) == (True, sorted(frames))


def test_one_damaged_stroke_does_not_choose_between_rules_that_coincide_on_status_frames():
    receiver, strokes = Receiver(), wire.strokes(range(FRAMES_TO_CHANGE + 1), rule="xor8:3")
    receiver.receive(*statuses(STATUS_FRAMES, "xor8:3"))
    wrong = damaged(strokes[0], 70, (1).__xor__)
    assert rule_named("xor8:2").fits(STROKE.rows(wrong))
    assert {"xor8:2", "xor8:3"} <= set(*receiver.receive(wrong, *strokes[1:-1]))
    assert receiver.receive(strokes[-1]) == [["xor8:3"]]


def test_full_table_of_places_is_emptied_and_counted_and_keeps_what_was_learned():
    receiver = Receiver(limit=4)
    receiver.receive(*wire.strokes(range(5, 5 + FRAMES), rule="xor8:2"))
    for east in range(20):
        assert receiver.receive(wire.stroke(1, place=(east, 1), rule="xor8:0")) == [["xor8:2"]]
    assert receiver.learner.times_forgotten == 2
