from tempfile import TemporaryFile

import numpy as np
import pytest

from lls_ingest.audit.pulses import PulseSorter
from lls_ingest.quality.model import PULSE


@pytest.mark.parametrize(("count", "span"), [(0, 10), (1, 10), (5000, 1), (5000, 700), (5000, 10**12)])
@pytest.mark.parametrize("memory_pulses", [600, 10**6])
def test_pulses_come_back_in_order_once_each_under_their_new_numbers(count, span, memory_pulses):
    rng, pulses = np.random.default_rng(1), np.zeros(count, PULSE)
    pulses["ticks"], pulses["station"] = rng.integers(-span, span, count), rng.integers(4, size=count)
    numbers = np.array([0, -1, 1, 2])
    expected = sorted({(ticks, numbers[station]) for ticks, station, *_ in pulses.tolist() if station != 1})
    with TemporaryFile() as scratch:
        sorter = PulseSorter(scratch, memory_pulses)
        for part in np.array_split(pulses, 23):
            sorter.add(part)
        read = sorter.finish(numbers)
        early, late = read(-(10**13), 0), read(0, 10**13)
        assert [each[:2] for each in early.tolist()] == [each for each in expected if each[0] < 0]
        assert [each[:2] for each in late.tolist()] == [each for each in expected if each[0] >= 0]
