import pytest

from lls_ingest.stations.host_clock import ClockVerdict, HostClock

NOW_S, YEAR_S = 1_800_000_000, 365 * 86_400


def judge(clock, steady_s, offset_s=0, is_borne_out=False):
    return clock.judge(NOW_S + steady_s + offset_s, steady_s, is_borne_out=is_borne_out)


def test_slewing_a_leap_second_and_a_long_pause_are_nothing():
    clock = HostClock(NOW_S, 0)
    assert {judge(clock, *each) for each in [(1, 0.01), (2, -1), (9000, -3)]} == {ClockVerdict()}


def test_step_forward_is_shown_for_an_hour_and_counted_for_good():
    clock = HostClock(NOW_S, 0)
    assert judge(clock, 1, 90) == judge(clock, 3600, 90) == ClockVerdict(None, 90, 1)
    assert judge(clock, 3601, 90) == ClockVerdict(None, None, 1)


def test_step_back_is_behind_until_the_clock_has_caught_up():
    clock = HostClock(NOW_S, 0)
    assert judge(clock, 1, -101) == ClockVerdict(100, -101, 1)
    assert [judge(clock, steady_s, -101).behind_s for steady_s in (51, 101)] == [50, None]


@pytest.mark.parametrize(("is_borne_out", "lasts_s"), [(True, 600), (False, 86_400)])
def test_clock_that_was_a_year_ahead_is_not_blamed_for_a_year(is_borne_out, lasts_s):
    clock = HostClock(NOW_S, 0)
    clock.recall(NOW_S + YEAR_S, 0)
    behind = [at for at in range(60, 200_000, 60) if judge(clock, at, is_borne_out=is_borne_out).behind_s]
    assert behind == list(range(60, lasts_s + 1, 60))
