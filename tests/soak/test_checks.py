"""The soak's checks fail when they should."""

import os
import threading
from contextlib import ExitStack

import numpy as np
import pytest

from tests.soak.ledger import MAY_BE_LOST, MUST_ARRIVE, REJECTED, Ledger, Tally
from tests.soak.usage import SLACK, Trend, Usage, usage_of
from tests.support import wire


@pytest.fixture
def ledger():
    return Ledger(wire.NOON)


@pytest.fixture
def archive(tmp_path_factory, ledger):
    def holding(*files):
        folder = tmp_path_factory.mktemp("archive")
        for number, rows in enumerate(files):
            rows.tofile(folder / f"{number}.bin")
        return Tally(ledger, folder)

    return holding


def test_frame_of_a_high_serial_is_a_good_stroke(ledger):
    ledger.count = 12_345_678
    (row,) = ledger.issue([MUST_ARRIVE])
    assert row.tobytes() == wire.stroke(12_345_678, subsecond=b"2345678", reserved=b"0012345678")


def test_frame_that_is_twice_in_one_file_or_in_two_is_found(ledger, archive):
    rows = ledger.issue([MUST_ARRIVE] * 5)
    for tally in (archive(rows[[0, 3, 1, 3]]), archive(rows, rows[3:4])):
        with pytest.raises(AssertionError, match=r"repeats 1 frames: \[3\]"):
            tally.read_on()


def test_changed_byte_is_found(ledger, archive):
    rows = ledger.issue([MUST_ARRIVE] * 5)
    rows[3, 30] ^= 1
    with pytest.raises(AssertionError, match="nobody sent"):
        archive(rows).read_on()


def test_frame_that_a_copy_lacks_is_found(ledger, archive):
    rows = ledger.issue([MUST_ARRIVE] * 5)
    with pytest.raises(AssertionError, match=r"differs in 1 frames: \[4\]"):
        archive(rows[:4]).check_same(archive(rows))


@pytest.mark.parametrize(
    ("kept", "counted", "complaint"),
    [([1], 1, "1 frames are missing"), ([0], 0, "only 0 were counted"), ([0, 1, 2], 0, "1 spoilt frames")],
)
def test_wrong_account_is_found(ledger, archive, kept, counted, complaint):
    rows = ledger.issue([MUST_ARRIVE, MAY_BE_LOST, REJECTED])
    with pytest.raises(AssertionError, match=complaint):
        ledger.check_account(archive(rows[kept]).held(), counted)


@pytest.mark.parametrize("what", Usage._fields)
def test_steady_growth_is_found(what):
    trend = Trend("receiver", first_samples=3)
    for step in range(12):
        trend.add(Usage(0, 0, 0)._replace(**{what: step * getattr(SLACK, what) // 2}))
    assert list(trend.growth) == [what]


def test_passing_peak_is_no_growth():
    trend = Trend("receiver", first_samples=3)
    for step in range(12):
        trend.add(Usage(100 + 500 * (step == 8), 20, 8))
    assert not trend.growth


def test_usage_shows_what_a_process_takes(tmp_path):
    before, done = usage_of(os.getpid()), threading.Event()
    with ExitStack() as stack:
        for _ in range(20):
            stack.enter_context((tmp_path / "day.bin").open("ab"))
            threading.Thread(target=done.wait).start()
        stack.callback(done.set)
        _memory = np.ones(2 * SLACK.memory_mib * 2**20, np.uint8)
        assert (np.subtract(usage_of(os.getpid()), before) > SLACK).all()
