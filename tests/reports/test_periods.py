import numpy as np
import pytest

from lls_ingest.reports.periods import periods_failed, periods_heard

DAY = np.arange(2880) * 30
JITTER = np.random.default_rng(1).integers(-7, 8, 2880)
MISSING = [5, 100, 101, *range(1000, 1240), 2000]


def heard(seconds):
    return periods_heard(np.unique(np.floor(seconds)) / 30, 2880)


WHOLE_DAYS = {
    "steady": DAY + 29,
    "a second early": DAY - (JITTER > 0),
    "a second late": DAY + 29 + (JITTER > 0),
    "first and last outside the day": np.concatenate([[-1], DAY[1:-1], [DAY[-1] - 1]]),
    "seven seconds either way": DAY + JITTER,
    "slow": 25 + DAY * 1.0002,
    "fast": 5 + DAY * 0.9998,
}


@pytest.mark.parametrize("name", WHOLE_DAYS)
def test_only_missing_frames_count_and_repeats_make_up_for_none(name):
    assert heard(WHOLE_DAYS[name]).all()
    left = np.delete(WHOLE_DAYS[name], MISSING)
    assert heard(left).sum() == 2880 - len(MISSING)
    assert heard(np.concatenate([left, left, left[3:-3] + 1])).sum() == 2880 - len(MISSING)


def test_wide_jitter_within_the_periods_is_no_gap():
    assert heard(DAY + 15 + JITTER * 1.5).all()


@pytest.mark.parametrize(("every_s", "periods"), [(1, 2880), (33, 2619), (40, 2160), (45, 1920), (60, 1440)])
def test_station_with_another_period_has_the_periods_that_it_stamped(every_s, periods):
    assert heard(np.arange(0, 86_400, every_s)).sum() == periods


def test_half_a_day_at_twice_the_rate_is_half_a_day():
    assert heard(DAY / 2).sum() == 1440


def test_jitter_hides_no_failed_self_test():
    stamps = WHOLE_DAYS["a second early"] / 30
    assert periods_failed(stamps, np.ones(2880, bool), periods_heard(stamps, 2880)).all()
