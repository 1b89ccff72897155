import pytest

from lls_ingest.health.pacing import Pacing
from lls_ingest.settings.health import Health
from tests.support.bench import Bench
from tests.support.streams import TCP


def resting(bench, **health):
    pacing = Pacing()
    pacing.note([TCP])
    pacing.rest(bench.picture, Health(**health).rules(), bench.seconds)
    return pacing


def due_after_s(pacing, bench):
    return next(seconds for seconds in range(100) if pacing.is_due(bench.seconds + seconds))


@pytest.mark.parametrize(("period_s", "expected_s"), [(12, 2), (30, 5), (600, 5)])
def test_routine_frames_wait_for_five_seconds_at_most(period_s, expected_s):
    bench = Bench("AB")  # B is never heard, and hurries nobody.
    bench.report(names="A")
    pacing = resting(bench, status_period_s=period_s)
    pacing.note([TCP])
    assert due_after_s(pacing, bench) == expected_s


def test_new_sender_does_not_wait():
    bench = Bench()
    bench.report()
    pacing = resting(bench)
    pacing.note([TCP, TCP._replace(port=1)])
    assert due_after_s(pacing, bench) == 0


def test_silence_is_not_found_later_for_the_rest():
    bench = Bench()
    bench.report()
    bench.wait(59)
    assert due_after_s(resting(bench), bench) == 1
