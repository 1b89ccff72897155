import random

import pytest

from tests.support.modems import SAMPLES, assert_sound

TELLING_BYTES = b"\x00\x01\x02\x09\x0d\x10\x16\x7b\x90\xeb\xed\xee\xf0\xfa\xfb\xfd\xfe\xff/"


def damaged(raw, rng):
    for _ in range(rng.randint(1, 5)):
        at, copied = rng.randrange(len(raw)) // rng.choice([1, 1, 20]), rng.randrange(len(raw))
        patch = rng.choice([bytes(rng.choices(TELLING_BYTES, k=rng.randint(0, 6))), raw[copied:][: rng.randrange(30)]])
        raw = raw[:at] + patch + raw[at + rng.choice([0, 1, rng.randrange(40)]) :]
    return raw[: rng.choice([None, rng.randrange(len(raw))])]


@pytest.mark.parametrize(("name", "raw"), SAMPLES, ids=range(len(SAMPLES)))
def test_damaged_streams_are_unwrapped_alike_however_they_are_split(name, raw):
    for seed in range(30):
        rng = random.Random(seed)
        assert_sound(damaged(raw, rng), rng.choice(["auto", name]), rng.choice([1, 7, 60]))
