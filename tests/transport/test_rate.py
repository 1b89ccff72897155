import pytest

from lls_ingest.transport.rate import ExpectedRate


def test_flood_is_expected_at_once_outlasts_a_lull_and_is_forgotten_within_seconds():
    rate = ExpectedRate(now=0)
    assert rate.after(1, now=10) == pytest.approx(0.1)
    assert rate.after(9_000, now=10.03) == pytest.approx(300_000)
    assert rate.after(10, now=10.06) > 250_000
    assert rate.after(5, now=15.06) == pytest.approx(1)


def test_reads_in_quick_succession_count_as_one():
    rate = ExpectedRate(now=0)
    assert [rate.after(1_000, now) for now in (0.001, 0.002)] == [None, None]
    assert rate.after(1_000, now=0.03) == pytest.approx(100_000)
