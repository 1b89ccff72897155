"""Sensors with no fix."""

import random
from datetime import timedelta

import pytest

from tests.support import wire
from tests.support.bench import MISSING, PLACES, Bench
from tests.support.streams import TCP

RECONNECTED = TCP._replace(port=1)


def report(bench, *places, sender=TCP, beside=""):
    """A period for each place. The stations `beside` report through the same sender."""
    for place in places:
        bench.send(wire.status(bench.now, place=place), sender=sender)
        bench.wait(10)
        bench.send(*(wire.status(bench.now, place=PLACES[name]) for name in beside), sender=sender)
        bench.wait(20)


def wandering(degrees):
    rng = random.Random(1)
    return [(110 + rng.uniform(0.2, 1) * degrees, 30 + rng.uniform(-1, 1) * degrees) for _ in range(12)]


def reasons(bench):
    return {station.id: bench.picture.reasons(index) for index, station in enumerate(bench.picture.stations)}


LOST = {"zero": [(0, 0)] * 12, "missing": [MISSING] * 12, "wandering": wandering(0.1)}


@pytest.mark.parametrize("way", ["direct", "relay", "reconnection", "restart"])
@pytest.mark.parametrize("lost", LOST)
def test_station_that_loses_its_fix_is_degraded_and_recovers(lost, way):
    beside = "BC" if way == "relay" else ""
    bench, sender = Bench("A" + beside), RECONNECTED if way in ("reconnection", "restart") else TCP
    report(bench, PLACES["A"], PLACES["A"], beside=beside)
    if way == "restart":
        bench.restart(bench.monitor.saved_states())
    report(bench, *LOST[lost], sender=sender, beside=beside)
    assert reasons(bench) == {"A": ["no_fix"]} | {name: [] for name in beside}
    report(bench, *[PLACES["A"]] * 3, sender=sender, beside=beside)
    assert bench.log == ["A degraded", "A ok"]


@pytest.mark.parametrize("places", [[(0, 0)] * 2, [MISSING], wandering(0.1)[:1]], ids=["zero", "missing", "nearby"])
@pytest.mark.parametrize("names", ["A", ""], ids=["registered", "unregistered"])
def test_cold_start_leaves_one_station_and_no_alarm(places, names):
    bench = Bench(names)
    report(bench, *places, *[PLACES["A"]] * 16)
    assert list(reasons(bench).values()) == [[]]
    if names or len(places) > 1:
        assert bench.log == []


@pytest.mark.parametrize("places", [*LOST.values(), wandering(9)], ids=[*LOST, "far"])
def test_sensor_that_never_had_a_fix_is_one_station_until_it_has(places):
    bench = Bench("")
    report(bench, *places[:6])
    bench.restart(bench.monitor.saved_states())
    report(bench, *places[6:])
    assert (list(reasons(bench).values()), len(bench.log)) == ([["no_fix"]], 1)
    report(bench, *[PLACES["A"]] * 14)
    assert reasons(bench) == {"110.00E30.00N": []}


def test_placeholder_gives_way_to_a_station_on_a_new_connection():
    bench = Bench("")
    report(bench, (0, 0))
    assert (bench["id"], bench["longitude"]) == (f"no-fix-{TCP.host}", None)
    report(bench, *[PLACES["A"]] * 5, sender=RECONNECTED)
    assert (reasons(bench), bench.log) == ({"110.00E30.00N": []}, [])


def test_sensor_with_no_fix_is_not_taken_for_a_healthy_one_at_its_address():
    bench = Bench()
    for _ in range(6):
        bench.send(wire.status(bench.now, place=PLACES["A"]))
        bench.wait(25)
        bench.send(wire.status(bench.now, place=(0, 0)), sender=RECONNECTED)
        bench.wait(5)
    assert reasons(bench) == {"A": [], f"no-fix-{TCP.host}": ["no_fix"]}


@pytest.mark.parametrize("apart_s", [0, 5, 25])
@pytest.mark.parametrize("degrees", [0.1, 2])
def test_second_sensor_behind_a_sender_is_no_wandering(apart_s, degrees):
    bench = Bench()
    for _ in range(5):
        bench.send(wire.status(bench.now, place=PLACES["A"]))
        bench.wait(apart_s)
        bench.send(wire.status(bench.now, place=(110 + degrees, 30)))
        bench.wait(30 - apart_s)
    assert (list(reasons(bench).values()), bench.log) == ([[], []], [])


@pytest.mark.parametrize("seed", range(2))
def test_any_mix_of_senders_and_positions_keeps_the_tables_in_step(seed):
    bench, rng = Bench("AB"), random.Random(seed)
    senders = [TCP._replace(host=f"192.0.2.{number % 3}", port=number) for number in range(6)]
    places = [(0, 0), (0, 0), MISSING, *PLACES.values(), *wandering(0.1)]
    for serial in range(100):
        time, place = bench.now - timedelta(seconds=rng.choice([0, 0, 0, 900, -900])), rng.choice(places)
        frames = [wire.status(time, place=place), wire.stroke(serial, time, place=rng.choice(places))]
        bench.send(*rng.choices(frames, k=2), sender=rng.choice(senders))
        assert len(bench.describe(*range(len(bench.picture.states)))) == len(reasons(bench))
        bench.seconds += rng.choice([0, 1, 30, 100])
        if rng.random() < 0.05:
            bench.restart(bench.monitor.saved_states())
