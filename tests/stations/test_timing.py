"""Backlogs, wrong clocks and old frames."""

import random
from datetime import timedelta

import pytest

from tests.support import wire
from tests.support.bench import PLACES, Bench


def send(bench, late_s, names=None, **fields):
    time = bench.now - timedelta(seconds=late_s)
    bench.send(*(wire.status(time, place=PLACES[name], **fields) for name in names or bench.names))


@pytest.mark.parametrize("names", ["A", "ABCD"])
@pytest.mark.parametrize("every_s", [1, 15, 27, 30, 40], ids=lambda every_s: f"a frame in {every_s} s")
def test_backlog_blames_no_clock_and_its_values_are_not_judged(names, every_s):
    bench = Bench(names)
    bench.report()
    bench.seconds += 3600
    for number in range(10):
        send(bench, 3600 + number * (every_s - 30), work=b"11")
        bench.wait(every_s)
        assert bench.picture.host_clock_offset_s is None
    assert not bench.picture.faults.any()
    assert bench["state"] == ("ok" if every_s > 1 else "silent")


def test_slow_backlog_of_stations_not_heard_before_blames_no_clock():
    bench = Bench("ABCD")
    for number in range(12):
        send(bench, 3600 - 3 * number)
        bench.wait(27)
        assert (bench.picture.host_clock_offset_s, bench.picture.faults.any()) == (None, False)


@pytest.mark.parametrize("late_s", [-7200, 90, 7200])
def test_clock_that_goes_wrong_is_found_despite_jitter_and_the_values_still_count(late_s):
    bench, rng = Bench(), random.Random(1)
    bench.report(2)
    for _ in range(12):
        send(bench, late_s + rng.randrange(4), work=b"11")
        bench.wait(30)
    assert (bench["reasons"], bench.log) == (["self_test", "clock"], ["A degraded"])


def test_clock_that_stands_still_is_found():
    bench = Bench()
    for number in range(10):
        send(bench, 30 * number, reserved=b"%d" % number)
        bench.wait(30)
    assert (bench["reasons"], bench.log) == (["clock"], ["A degraded"])


@pytest.mark.parametrize("late_s", [45, 86_400])
def test_older_status_does_not_replace_a_newer_one(late_s):
    bench = Bench()
    bench.report()
    send(bench, late_s, work=b"11")
    assert (bench["state"], bench["status"]["work_status"], bench["delay_s"]) == ("ok", 10, 0)


@pytest.mark.parametrize("restart", [False, True])
def test_old_frames_do_not_revive_a_dead_station(restart):
    bench = Bench()
    bench.report()
    bench.wait(300)
    if restart:
        bench.restart(bench.monitor.saved_states())
    for late_s in [*range(9000, 8000, -30), 200]:
        bench.wait(100 if late_s == 200 else 2)
        send(bench, late_s)
    assert (bench["state"], bench.log) == ("silent", ["A silent"])


def test_late_frames_that_may_be_in_the_files_make_a_station_only_if_they_go_on():
    bench = Bench("")
    bench.monitor.ledger.doubts_late_frames = True
    for stations in (0, 1):
        send(bench, 86_400, "A")
        assert len(bench.picture.stations) == stations
        bench.wait(30)
