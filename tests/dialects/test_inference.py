"""A file alone tells its rules, and no damaged frame passes on a rule of its own."""

import io
import random

import pytest

from lls_ingest.archive.reading.reader import read_batches
from lls_ingest.dialects.inference import AnyRule
from lls_ingest.formats.checksum import REAL_RULES
from tests.support import wire
from tests.support.learning import damaged, statuses

MAKERS = ["sum8:0", "xor8:2", "inv8:4+0d", "crc8-smbus:0"]


def refused(frames):
    return [piece.raw for batch in read_batches(io.BytesIO(b"".join(frames)), AnyRule()) for piece in batch.rejected]


def test_every_rule_is_found_in_a_file_that_mixes_them_all():
    rules = [*(rule.name for rule in REAL_RULES), "constant:00"]
    frames = [wire.stroke(n, place=(at, 30), rule=rule) for n in range(13) for at, rule in enumerate(rules)]
    assert refused(frames) == []


@pytest.mark.parametrize("rule", MAKERS)
def test_two_frames_are_enough_also_from_two_stations(rule):
    assert refused(statuses(2, rule)) == []
    assert refused([wire.stroke(1, rule=rule), wire.stroke(2, place=(100, 40), rule=rule)]) == []


@pytest.mark.parametrize("rule", MAKERS)
@pytest.mark.parametrize("good", [4, 30])
def test_no_wrong_check_byte_passes(rule, good):
    *frames, last = wire.strokes(range(good + 1), rule=rule)
    for amount in range(1, 256):
        assert refused([*frames, bad := damaged(last, 86, amount.__add__)]) == [bad]


def test_a_single_frame_passes_under_the_default_rule_only():
    frames = [damaged(wire.stroke(), 86, amount.__add__) for amount in range(256)]
    assert [frame for frame in frames if not refused([frame])] == [wire.stroke()]


@pytest.mark.parametrize("rule", MAKERS)
def test_heavy_damage_anywhere_is_all_found(rule):
    rng, frames = random.Random(1), wire.strokes(range(3000), rule=rule)
    bad = [damaged(frame, rng.randrange(22, 87), (1 << rng.randrange(8)).__xor__) for frame in frames[1::2]]
    assert refused([frame for pair in zip(frames[::2], bad, strict=True) for frame in pair]) == bad


@pytest.mark.parametrize("rule", ["sum8:0", "neg8:0"])
def test_the_same_damage_repeated_is_not_taken_for_a_rule(rule):
    frames = wire.strokes(range(50), rule=rule)
    for amount in (1, 0x0D, 0x15, 0x85, 0xFF):
        bad = [damaged(frame, 70, amount.__add__) for frame in frames[30:]]
        assert refused([*frames[:30], *bad]) == bad


def test_frames_without_a_fix_and_a_replaced_sensor_pass():
    frames = [*wire.strokes(range(20), rule="xor8:2"), wire.stroke(1, place=(999999, 999999), rule="xor8:2")]
    assert refused([*frames, *wire.strokes(range(20, 33), rule="crc8-rohc:1")]) == []
