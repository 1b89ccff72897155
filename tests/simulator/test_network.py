from collections import defaultdict
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from lls_ingest import FrameKind, StrokeType, decode
from lls_ingest.simulator.faults import SensorFault
from lls_ingest.simulator.network import Network, Scenario
from lls_ingest.simulator.weather import Discharge
from tests.support import wire

SCENARIO = Scenario(int(wire.NOON.timestamp()), duration_s=90, stations=6, seed=3)


def emissions(**changes):
    return list(Network(replace(SCENARIO, **changes)).emissions())


def test_seed_decides_every_byte():
    assert emissions() == emissions() != emissions(seed=4)


def test_each_station_keeps_its_cadence_its_numbering_and_its_order():
    by_station = defaultdict(list)
    for emission in emissions():
        by_station[emission.station].append(decode(emission.frame))
    assert len(by_station) == 6
    for records in by_station.values():
        statuses = [record.time for record in records if record.kind is FrameKind.STATUS]
        numbers = [record.number for record in records if record.kind is FrameKind.STROKE]
        assert [(later - earlier).seconds for earlier, later in pairwise(statuses)] == [30, 30]
        assert numbers == [count % 256 for count in range(len(numbers))] != []
        assert all(earlier.time <= later.time for earlier, later in pairwise(records))
        assert all(record.reserved.startswith(b"SIMULATED") for record in records)


def test_stations_see_a_stroke_after_the_time_that_light_takes():
    network, place = Network(SCENARIO), (112.5, 31.5)
    table, stations = network.sightings(Discharge(10**18, *place, StrokeType.NEGATIVE_GROUND, -40))
    assert len(stations) == 6
    assert (table["electric_peak_v"] < 0).all()
    # Along a meridian, WGS 84 has 110.878 km to a degree at 31.5° north. A sphere has 111.195, or 1 µs more.
    east, north = network.positions[0]
    table, _ = network.sightings(Discharge(10**18, east, north + 1, StrokeType.NEGATIVE_GROUND, -40))
    assert (int(table["time_utc"][0].astype(np.int64)) - 10**18) / 1000 == pytest.approx(110.878 / 0.2997925, abs=0.3)


def test_wrong_clock_moves_the_stamps_of_its_station_alone():
    faults = (SensorFault.parse("1:timing=-18e6"),)
    for right, wrong in zip(emissions(duration_s=30), emissions(duration_s=30, faults=faults), strict=True):
        assert (decode(wrong.frame).time - decode(right.frame).time).total_seconds() == -18 * (right.station == 1)


@pytest.mark.parametrize("text", ["timing", "-1:deaf", "1:slow", "1:deaf=2", "1:timing=nan", "1:antenna=left"])
def test_unclear_sensor_fault_is_refused(text):
    with pytest.raises(ValueError, match=r"write STATION|is a number from"):
        SensorFault.parse(text)
