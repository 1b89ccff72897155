from dataclasses import replace

import numpy as np
import pytest

from lls_ingest.quality.assessment import assess
from lls_ingest.quality.model import PULSE, NotJudged
from tests.support.storms import DETECTION, Day, Fault, findings, judged, reader, simulate

DAY = Day(columns=4, rows=4, storms=5, flashes=40, beyond_km=0)
ONE_STORM = replace(DAY, flashes=200, storm_places_km=((20, 30),), storm_starts_s=(1000, 1000))


def test_several_faults_at_once_are_each_named_once_with_their_figures():
    faults = {
        1: Fault(strays=8),
        5: Fault(late_us=3),
        6: Fault(hears=0.2),
        9: Fault(late_us=-18e6),
        10: Fault(turned_deg=-12),
    }
    quality = judged(replace(DAY, faults=faults, slower=0.004))
    assert findings(quality) == {1: ["noisy"], 5: ["timing"], 6: ["deaf"], 9: ["timing"], 10: ["antenna"]}
    stations = quality.stations
    for number, station in enumerate(stations):
        assert station.time_offset_us == pytest.approx(faults.get(number, Fault()).late_us, abs=0.6)
    assert stations[5].time_scatter_us == pytest.approx(DAY.scatter_us, rel=0.25)
    assert np.median([each.median_us for each in stations[5].residuals]) == pytest.approx(3, abs=0.5)
    assert stations[6].share / stations[6].expected_share == pytest.approx(0.2, abs=0.07)
    assert all(ring.share < ring.expected_share for ring in stations[6].rings if ring.strokes > 50)
    assert stations[1].lone_share > 0.85 > stations[1].expected_lone_share
    assert stations[10].angle_deg == pytest.approx(-12, abs=2)


@pytest.mark.parametrize("late_us", [-20, 47_000, 2.5e6, 3600e6])
def test_an_offset_of_any_size_is_measured(late_us):
    quality = judged(replace(ONE_STORM, faults={5: Fault(late_us=late_us)}))
    assert findings(quality) == {5: ["timing"]}
    assert quality.stations[5].time_offset_us == pytest.approx(late_us, abs=1)


@pytest.mark.parametrize("fault", [Fault(late_us=1e6, late_from_s=2500), Fault(jitter_us=10)], ids=["step", "jitter"])
def test_an_unsteady_clock_is_neither_deaf_nor_noisy(fault):
    assert findings(judged(replace(ONE_STORM, faults={5: fault}))) == {5: ["timing"]}


@pytest.mark.parametrize("detection", DETECTION)
def test_no_model_of_detection_is_assumed(detection):
    assert findings(judged(replace(DAY, detection=detection, faults={6: Fault(hears=0.15)}))) == {6: ["deaf"]}


@pytest.mark.parametrize("loops", [(-1, 0), (1, 90)], ids=str)
def test_a_turn_is_judged_against_the_networks_own_convention(loops):
    quality = judged(replace(DAY, loops=loops, faults={5: Fault(turned_deg=20), 10: Fault(is_mirrored=True)}))
    assert findings(quality) == {5: ["antenna"], 10: ["antenna"]}
    assert quality.stations[5].angle_deg == pytest.approx(20, abs=2)


@pytest.mark.parametrize("peak", [np.nan, 0, 1])
def test_loops_that_tell_no_direction_give_no_angle(peak):
    sites, pulses = simulate(replace(ONE_STORM, storm_places_km=((400, 0),), detection="fading"))
    pulses["north_south"] = pulses["east_west"] = peak
    quality = assess(sites, reader(pulses))
    assert quality.strokes > 100
    assert [each.angle_deg for each in quality.stations] == [None] * len(sites)


def test_a_dense_storm_in_the_clouds_above_a_small_network():
    day = Day(columns=3, rows=3, spacing_km=25, storms=3, flashes=300, storm_s=0.1, storm_km=8, beyond_km=10)
    quality = judged(replace(day, height_km=8, detection="cut-off", faults={4: Fault(late_us=4)}))
    assert findings(quality) == {4: ["timing"]}
    assert quality.stations[4].time_offset_us == pytest.approx(4, abs=1)


def test_a_station_that_was_absent_during_the_storm_is_not_deaf():
    quality = judged(replace(ONE_STORM, faults={5: Fault(absent_s=(0, 9000)), 6: Fault(absent_s=(0, 3400))}))
    assert findings(quality) == {}
    assert (quality.stations[5].not_judged, quality.stations[6].not_judged) == (NotJudged.ABSENT, None)


def test_a_station_that_is_present_and_hears_nothing_is_deaf():
    quality = judged(replace(DAY, strays=0, faults={5: Fault(hears=0)}))
    assert findings(quality) == {5: ["deaf"]}
    assert quality.stations[5].time_offset_us is None


def test_a_storm_that_only_the_edge_hears_is_not_noise():
    quality = judged(replace(DAY, flashes=100, detection="cut-off", storm_places_km=((0, 0), *[(450, 450)] * 3)))
    corner = quality.stations[15]
    assert (corner.not_judged, findings(quality)) == (None, {})
    assert corner.lone_share > 0.6


def test_stations_far_from_the_storm_are_not_judged():
    quality = judged(replace(ONE_STORM, columns=12, rows=3, detection="cut-off", storm_places_km=((-600, 0),)))
    assert findings(quality) == {}
    assert (quality.stations[0].not_judged, quality.stations[11].not_judged) == (None, NotJudged.FEW_STROKES)


@pytest.mark.parametrize(
    ("day", "reason"),
    [
        (replace(DAY, storms=0), NotJudged.FEW_STROKES),
        (replace(DAY, storms=1, flashes=3), NotJudged.FEW_STROKES),
        (replace(DAY, columns=2, rows=2), NotJudged.FEW_NEIGHBOURS),
    ],
    ids=["quiet", "three flashes", "four stations"],
)
def test_too_little_is_not_judged(day, reason):
    stations = judged(replace(day, faults={1: Fault(late_us=9)})).stations
    assert {(each.not_judged, each.findings, each.time_offset_us) for each in stations} == {(reason, (), None)}


def test_no_stations():
    assert assess([], reader(np.empty(0, PULSE))).stations == ()


def test_a_burst_too_dense_to_group_is_skipped_and_counted():
    sites, pulses = simulate(ONE_STORM)
    burst = np.zeros(50_000, PULSE)
    quality = assess(sites, reader(np.concatenate([burst, pulses])))
    assert (quality.pulses, quality.pulses_skipped) == (len(pulses) + len(burst), len(burst))
    assert quality.strokes > 400
