from datetime import datetime, timedelta

import pytest

from tests.support import wire
from tests.support.bench import MISSING, PLACES, Bench
from tests.support.streams import TCP


def test_silent_after_three_missed_periods_and_not_before():
    bench = Bench()
    bench.report()
    bench.wait(60)
    assert (bench["state"], bench.log) == ("ok", [])
    bench.wait(1)
    assert (bench["reasons"], bench.log) == (["no_frames"], ["A silent"])
    bench.wait(600)
    bench.report(2)
    assert bench.log == ["A silent", "A ok"]


def test_station_never_heard_is_silent_but_announced_only_after_three_periods():
    bench = Bench("AB")
    bench.report(3, "B")
    assert (bench["state"], bench["reasons"], bench.log) == ("silent", ["never_heard"], [])
    bench.wait(1)
    assert bench.log == ["A silent"]


def test_silence_while_we_do_not_listen_is_not_announced():
    bench = Bench()
    bench.report()
    for _ in range(10):
        bench.monitor.excuse(bench.seconds)
        bench.wait(30)
    bench.report()
    assert bench.log == []


def test_restart_after_an_hour_repeats_no_alarm_and_raises_no_false_one():
    bench = Bench("ABC")
    for _ in range(4):
        bench.send(wire.status(bench.now, place=PLACES["B"], work=b"11"))
        bench.report(1, "A")
    assert bench.log == ["B degraded", "C silent"]
    bench.seconds += 3600
    bench.restart(bench.monitor.saved_states())
    for _ in range(10):
        bench.wait(10)
        bench.send(wire.status(bench.now, place=PLACES["B"], work=b"11"), wire.status(bench.now, place=PLACES["A"]))
    assert bench.log == ["B degraded", "C silent"]


def test_since_is_when_the_state_began_also_after_an_hour_of_downtime():
    bench = Bench()
    bench.report(2)
    began = bench.now
    bench.report(2, work=b"11")
    bench.seconds += 3600
    bench.restart(bench.monitor.saved_states())
    bench.wait(5)
    assert (bench["state"], bench.picture.announced.tolist()) == ("silent", [1])
    bench.report(work=b"11")
    assert datetime.fromisoformat(bench["since"]) == began
    bench.wait(100)
    assert datetime.fromisoformat(bench["since"]) == bench.now - timedelta(seconds=40)


def test_self_test_that_comes_and_goes_is_one_fault():
    bench = Bench()
    for _ in range(10):
        bench.report(work=b"11")
        bench.report()
    assert (bench["reasons"], bench.log) == (["self_test"], ["A degraded"])
    bench.report()
    assert bench.log == ["A degraded", "A ok"]


def test_station_that_keeps_relapsing_is_announced_again_only_when_stable():
    bench = Bench()
    for _ in range(10):
        bench.report()
        bench.wait(70)
    assert bench.log == ["A silent", "A ok", "A silent"]
    bench.report(11)
    assert bench.log[3:] == ["A ok"]


@pytest.mark.parametrize(
    ("values", "work", "reasons"),
    [
        ((10, 1e5, 85, -40, 0, 99, 1e5, 0, 0, 0, 0), b"00", []),
        ((999999,) * 11, b"//", []),
        ((10.5, 0, 85.5, -41, 5, 12, 20, 0, 0, 0, 0), b"10", ["dop", "board_temperature_c", "power_temperature_c"]),
    ],
)
def test_default_limits(values, work, reasons):
    bench = Bench()
    bench.report(values=values, work=work)
    assert bench["reasons"] == reasons


def test_strokes_without_status_frames_degrade_a_station_but_a_dying_one_is_just_silent():
    bench = Bench("AB")
    bench.report()
    bench.send(wire.stroke(0, bench.now, place=PLACES["B"]))
    for serial in range(6):
        bench.send(wire.stroke(serial, bench.now, place=PLACES["A"]))
        bench.wait(20)
    assert (bench["reasons"], bench.log) == (["no_status"], ["A degraded", "B silent"])


@pytest.mark.parametrize("late_s", [-3600, 1024 * 7 * 86_400])
def test_one_wrong_clock_is_that_stations_fault(late_s):
    bench = Bench("ABC")
    for _ in range(3):
        bench.send(wire.status(bench.now - timedelta(seconds=late_s), place=PLACES["A"]))
        bench.report(1, "BC")
    assert (bench["reasons"], bench["delay_s"], bench.log) == (["clock"], late_s, ["A degraded"])
    assert bench.picture.host_clock_offset_s is None


def test_all_clocks_wrong_at_once_is_the_hosts_fault():
    bench = Bench("ABCDE")
    bench.report(2)
    bench.host_ahead_s = 900
    bench.report(5)
    assert bench.picture.host_clock_offset_s == 900
    bench.host_ahead_s = 0
    bench.report(3)
    assert (bench.picture.host_clock_offset_s, bench.log) == (None, [])


def test_backlog_after_an_outage_is_no_clock_fault():
    bench = Bench()
    bench.report(late_s=3000)
    bench.report(3)
    assert bench.log == []


def test_rejects_count_by_position_or_by_a_stream_of_one_station_and_degrade_for_a_while():
    bench = Bench("AB")
    relay, bad = TCP._replace(port=1), wire.with_bad_checksum
    bench.send(wire.status(bench.now, place=PLACES["A"]), wire.status(bench.now, place=PLACES["B"]), sender=relay)
    bench.send(bad(wire.stroke(place=(1, 1))), bad(wire.stroke(place=PLACES["A"])), b"ping", sender=relay)
    bench.send(*[wire.stroke(1, bench.now, place=PLACES["A"])] * 2, wire.stroke(2, bench.now, place=MISSING))
    bench.send(*[wire.stroke()[:20]] * 4, wire.stroke(3, bench.now, place=MISSING))
    assert (bench["rejects"], bench["duplicates"], bench["reasons"]) == (5, 1, ["rejects"])
    assert (bench["strokes"], len(bench.picture.stations)) == (3, 2)
    bench.report(12)
    assert bench.log == ["A degraded", "A ok"]


@pytest.mark.parametrize("together", [True, False], ids=["in one batch", "one by one"])
@pytest.mark.parametrize(
    ("strokes", "lost"),
    [
        ([(0, 7), (1, 8), (2, 12)], 3),
        ([(0, 254), (1, 255), (2, 0), (3, 1)], 0),
        ([(0, 253), (1, 1)], 3),
        ([(0, 1), (3, 4), (1, 2), (2, 3), (4, 5)], 0),
        ([(0, 1), (3, 4), (1, 2)], 1),
        ([(0, 100), (1, 101), (2, 0), (3, 1)], 0),
        ([(0, 252), (50, 0), (51, 1)], 0),
        ([(0, 1), (0, 3), (0, 2), (0, 4), (0, 6)], 1),
        ([(0, 5), (1, 5), (2, 5)], 0),
    ],
    ids=[
        "gap",
        "wrap",
        "gap over wrap",
        "reordered",
        "partly filled",
        "reboot",
        "slow reboot",
        "same time",
        "no count",
    ],
)
def test_gaps_in_the_stroke_number(strokes, lost, together):
    bench = Bench()
    frames = [
        wire.stroke(number, bench.now + timedelta(seconds=second), subsecond=b"0" * 7, place=PLACES["A"])
        for second, number in strokes
    ]
    for batch in [frames] if together else [[frame] for frame in frames]:
        bench.send(*batch)
    assert bench["strokes_lost"] == lost


def test_duplicates_alone_make_no_station():
    bench = Bench()
    bench.send(wire.status())
    bench.restart([])
    bench.send(wire.status())
    assert [station.id for station in bench.picture.stations] == ["A"]


def test_unregistered_station_is_forgotten_after_a_silent_week():
    bench = Bench()
    bench.send(wire.status(bench.now))
    for days, remaining in [(6, 2), (2, 1)]:
        bench.seconds += days * 86_400
        bench.restart(bench.monitor.saved_states())
        bench.wait(0)
        assert len(bench.picture.stations) == remaining
