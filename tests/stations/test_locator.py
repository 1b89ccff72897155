import random

import pytest

from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STATUS
from lls_ingest.stations.locator import NOWHERE, Locator, Station
from tests.support import wire

KM = 1 / 111.195


def ids(locator, *places):
    frames = Frames.from_rows(STATUS, STATUS.rows(b"".join(wire.status(place=place) for place in places)))
    return [None if index == NOWHERE else locator.stations[index].id for index in locator.locate(frames)]


def test_nearest_registered_station_within_a_kilometre():
    locator = Locator([Station("A", "", 114, 30), Station("B", "", 114, 30 + 1.5 * KM)])
    places = [(114, 30 + north * KM) for north in (-0.98, 0.7, 0.8, -1.02)]
    assert ids(locator, *places) == ["A", "A", "B", "114.00E29.99N"]
    assert ids(locator, (114, 30 - 0.95 * KM), (999999, 999999)) == ["A", None]


@pytest.mark.parametrize("site", [(114.005, 30.005), (179.9999, -16.5), (-101.8, 33.6), (0, 89.999)])
def test_unregistered_station_is_stable_under_jitter(site):
    rng, locator = random.Random(1), Locator()
    for _ in range(20):
        longitude = (site[0] + rng.uniform(-0.001, 0.001) + 180) % 360 - 180
        assert ids(locator, (longitude, site[1] + rng.uniform(-0.001, 0.001))) == [locator.stations[0].id]


def test_two_stations_that_round_to_one_name_get_two():
    assert ids(Locator(), (113.9951, 29.9951), (114.0049, 30.0049)) == ["114.00E30.00N", "114.0049E30.0049N"]


def test_no_station_is_added_beyond_the_limit():
    assert ids(Locator(limit=1), (-1, -2), (3, 4)) == ["1.00W2.00S", None]
