"""Judges a day: puts the clocks right on a part of it, surveys all of it, and gives one finding for each fault."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lls_ingest.quality.bearings import Turn
from lls_ingest.quality.clocks import calibrate
from lls_ingest.quality.detection import MIN_EXPECTED, Hearing
from lls_ingest.quality.fitting import Propagation
from lls_ingest.quality.geodesy import degrees_of, distance_km
from lls_ingest.quality.grouping import MIN_STATIONS
from lls_ingest.quality.model import Finding, Floats, NetworkQuality, NotJudged, ReadPulses, Site, StationQuality
from lls_ingest.quality.network import Network
from lls_ingest.quality.noise import Loneness
from lls_ingest.quality.shifts import Shift, find_shifts
from lls_ingest.quality.slices import Day
from lls_ingest.quality.survey import Survey
from lls_ingest.quality.timing import Timing, judge_timing

_TRIAL_PULSES = 400_000
_MAX_TRIALS = 4
_MIN_STROKES = 20
_NEIGHBOUR_KM = 800
_MOSTLY_GROUPED, _HARDLY_GROUPED = 0.8, 0.2


def assess(sites: Sequence[Site], read: ReadPulses) -> NetworkQuality:
    day = Day(read, len(sites))
    unjudged = tuple(StationQuality(count, not_judged=NotJudged.FEW_NEIGHBOURS) for count in day.counts.tolist())
    result = NetworkQuality(unjudged, int(day.counts.sum()), pulses_skipped=day.skipped)
    if len(sites) < MIN_STATIONS:
        return result
    network = Network(sites, day.counts > 0)
    corrections_us, propagation, survey = _settle(day, network)
    if survey.strokes < _MIN_STROKES:
        stations = [replace(each, not_judged=_why_not(network, survey, n)) for n, each in enumerate(unjudged)]
    else:
        clocks, misses = calibrate(network, survey.fits.rows(), corrections_us, propagation)
        timings = judge_timing(survey, clocks, misses, corrections_us, _shifts(day, survey))
        hearings = survey.detection.judge(np.array([each.is_steady for each in timings]))
        turns = survey.bearings.judge()
        can_hear = np.array([not each.is_deaf for each in hearings]) & (day.counts > 0)
        lonenesses = survey.noise.judge(can_hear, np.array([each.angle_deg is not None for each in turns]))
        stations = [
            _conclude(int(day.counts[number]), *evidence, otherwise=_why_not(network, survey, number))
            for number, evidence in enumerate(zip(timings, hearings, lonenesses, turns, strict=True))
        ]
    places = degrees_of(survey.places.rows()["point"]).round(3).tolist()
    return replace(result, stations=tuple(stations), strokes=survey.strokes, places=tuple(map(tuple, places)))


def _settle(day: Day, network: Network) -> tuple[Floats, Propagation, Survey]:
    """Corrects the clocks until the groups no longer change. Gives a survey of the whole day, and what it assumed."""
    corrections_us, propagation = np.zeros(network.size), Propagation()
    part = min(1, _TRIAL_PULSES / max(int(day.counts.sum()), 1))
    for _ in range(_MAX_TRIALS):
        survey = _survey(day, network, corrections_us, propagation, part)
        if survey.strokes < _MIN_STROKES:
            break
        clocks, _ = calibrate(network, survey.fits.rows(), corrections_us, propagation)
        better_us = clocks.corrections_us.copy()
        for station, shift in _shifts(day, survey).items():
            if shift.share * survey.strokes_missed[station] > survey.grouped[station]:
                better_us[station] = corrections_us[station] + shift.late_us
        is_settled = np.abs(better_us - corrections_us).max() < clocks.propagation.gate_us / 2
        corrections_us, propagation = better_us, clocks.propagation
        if is_settled:
            break
    return corrections_us, propagation, _survey(day, network, corrections_us, propagation, 1)


def _survey(day: Day, network: Network, corrections_us: Floats, propagation: Propagation, part: float) -> Survey:
    survey = Survey(network, corrections_us, propagation)
    for each in day.slices(network, corrections_us, part):
        survey.add(each)
    return survey


def _shifts(day: Day, survey: Survey) -> dict[int, Shift]:
    """Looks among the stations that have many pulses left over."""
    is_suspect = (survey.grouped <= _MOSTLY_GROUPED * survey.pulses) & (day.counts > 0)
    return find_shifts(day, survey.missed.rows(), is_suspect, survey.grouped < _HARDLY_GROUPED * survey.strokes_missed)


def _why_not(network: Network, survey: Survey, station: int) -> NotJudged:
    apart_km = distance_km(network.points - network.points[station])
    if (apart_km < _NEIGHBOUR_KM).sum() <= MIN_STATIONS:
        return NotJudged.FEW_NEIGHBOURS
    return NotJudged.ABSENT if survey.strokes_absent[station] >= _MIN_STROKES else NotJudged.FEW_STROKES


def _conclude(
    pulses: int, timing: Timing, hearing: Hearing, loneness: Loneness, turn: Turn, otherwise: NotJudged
) -> StationQuality:
    figures = StationQuality(
        pulses=pulses,
        timed_pulses=timing.pulses,
        time_scatter_us=timing.scatter_us,
        residuals=timing.residuals,
        strokes_in_reach=hearing.strokes,
        share=_share(hearing.heard, hearing.strokes),
        expected_share=_share(hearing.expected, hearing.strokes),
        rings=hearing.rings,
        lone_pulses=loneness.lone,
        lone_share=_share(loneness.lone, loneness.pulses),
        expected_lone_share=_share(loneness.explained, loneness.pulses - loneness.lone + loneness.explained),
        angle_deg=turn.angle_deg,
        bearings=turn.bearings,
    )
    if timing.offset_us is None and hearing.at_least < MIN_EXPECTED and turn.angle_deg is None:
        return replace(figures, not_judged=NotJudged.UNCLEAR if timing.is_unclear else otherwise)
    # A clock that could not be put right loses strokes and leaves lone pulses. Interference takes the place of strokes.
    is_noisy = timing.is_steady and loneness.is_noisy and not (hearing.is_deaf and loneness.lone < hearing.expected)
    is_deaf = timing.is_steady and hearing.is_deaf and not is_noisy
    found = zip(Finding, (timing.is_wrong, is_deaf, is_noisy, turn.is_turned), strict=True)
    findings = tuple(finding for finding, is_found in found if is_found)
    if timing.is_unclear and not findings:
        return replace(figures, not_judged=NotJudged.UNCLEAR)
    return replace(figures, findings=findings, time_offset_us=timing.offset_us)


def _share(part: float, whole: float) -> float | None:
    return part / whole if whole else None
