"""When a station counts as degraded or silent. The standard sets no limits: all of these are ours."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from lls_ingest.formats.codes import WorkStatus
from lls_ingest.formats.layout import Mask, Table
from lls_ingest.stations.timing import Pace

SILENT_PERIODS = 3
LIMITED_VALUES = (
    "dop",
    "crystal_offset_hz",
    "clock_stability_ns",
    "board_temperature_c",
    "power_temperature_c",
    "board_voltage_v",
    "power_voltage_v",
)

_HOLD_PERIODS = 1.5
"""A fault ends with the second good report in a row, a little after it, so one that comes and goes is one fault."""
_CLOCK_PERIODS = 1.25
"""Time for every station to report once, which tells a station's wrong clock from the host's."""
_REJECT_MEMORY_PERIODS = 10
_FEWEST_REJECTS = 4.5
_FEWEST_FOR_A_MAJORITY = 3


@dataclass(frozen=True)
class HealthRules:
    status_period_s: float = 30
    max_clock_offset_s: float = 60
    max_reject_share: float = 0.2
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    @property
    def silent_s(self) -> float:
        return SILENT_PERIODS * self.status_period_s

    @property
    def pace(self) -> Pace:
        return Pace(self.status_period_s, self.silent_s, self.max_clock_offset_s or HealthRules.max_clock_offset_s)


class _Case(NamedTuple):
    """What a rule may look at."""

    rules: HealthRules
    rows: Table
    evidence: Table
    steady_s: float
    elapsed_s: float
    clock_is_off: Mask


def _is_outside(name: str, case: _Case) -> Mask:
    """A missing value is NaN, which is neither below nor above anything."""
    lowest, highest = case.rules.limits.get(name) or (-math.inf, math.inf)
    numbers = np.asarray(case.rows["status"][name], np.float32)
    return np.asarray(~case.rows["has_old_status"] & ((numbers < lowest) | (numbers > highest)))


def _fails_self_test(case: _Case) -> Mask:
    return np.asarray(~case.rows["has_old_status"] & (case.rows["status"]["work_status"] == WorkStatus.ABNORMAL))


def _rejects_too_many(case: _Case) -> Mask:
    rules, rows, evidence = case.rules, case.rows, case.evidence
    counts = np.column_stack([rows["statuses"] + rows["strokes"], rows["rejects"]])
    evidence["recent"] *= math.exp(-case.elapsed_s / (_REJECT_MEMORY_PERIODS * rules.status_period_s))
    evidence["recent"] += counts - evidence["counted"]
    evidence["counted"] = counts
    good, rejected = evidence["recent"].T
    slack = np.where(evidence["faults"][:, REASONS.index("rejects")], 0.5, 1)
    is_share: Mask = rejected / slack > (good + rejected) * rules.max_reject_share
    is_many: Mask = rejected / slack >= _FEWEST_REJECTS
    return is_share & is_many & (rules.max_reject_share > 0)


def _sends_no_status(case: _Case) -> Mask:
    """Strokes must go on for two periods after the status frames, so that a dying station is just silent."""
    last_s = np.maximum(case.rows["status_heard_s"], case.evidence["known_since_s"])
    goes_on = case.rows["heard_s"] - last_s > 2 * case.rules.status_period_s
    return np.asarray(goes_on & (case.steady_s - last_s > case.rules.silent_s))


_FAULTS: dict[str, Callable[[_Case], Mask]] = {
    "self_test": _fails_self_test,
    **{name: partial(_is_outside, name) for name in LIMITED_VALUES},
    "clock": lambda case: case.clock_is_off,
    "rejects": _rejects_too_many,
    "no_status": _sends_no_status,
    "no_fix": lambda case: case.rows["lacks_fix"],
}
REASONS = tuple(_FAULTS)
"""Why a station is degraded. A value outside its limit goes by the value's name."""

EVIDENCE = np.dtype(
    [
        ("known_since_s", "f8"),
        ("fault_seen_s", "f8", len(REASONS)),
        ("faults", "?", len(REASONS)),
        ("clock_off_since_s", "f8"),
        ("recent", "f8", 2),  # Good and rejected frames, fading with age.
        ("counted", "i8", 2),
    ],
    align=True,
)


def blank_evidence(count: int, steady_s: float) -> Table:
    evidence = np.zeros(count, EVIDENCE)
    evidence["known_since_s"], evidence["fault_seen_s"], evidence["clock_off_since_s"] = steady_s, -np.inf, np.inf
    return evidence


def weigh(rules: HealthRules, rows: Table, evidence: Table, steady_s: float, elapsed_s: float) -> float | None:
    """Brings `evidence["faults"]` up to date. Returns how far the host's clock is ahead, if it seems wrong."""
    is_live = steady_s - rows["heard_s"] <= rules.silent_s
    clock_is_off, host_offset_s = _judge_clocks(rules, rows, evidence, is_live, steady_s)
    case = _Case(rules, rows, evidence, steady_s, elapsed_s, clock_is_off)
    shown = np.column_stack([shows(case) for shows in _FAULTS.values()])
    evidence["fault_seen_s"][shown] = steady_s
    evidence["faults"] &= steady_s - evidence["fault_seen_s"] <= _HOLD_PERIODS * rules.status_period_s
    evidence["faults"] |= shown
    return host_offset_s


def _judge_clocks(
    rules: HealthRules, rows: Table, evidence: Table, is_live: Mask, steady_s: float
) -> tuple[Mask, float | None]:
    """Only a steady offset is blamed on anyone. A sensor with no fix has no time either, so it has no vote."""
    has_statuses = steady_s - rows["status_timing"]["seen_s"] <= rules.silent_s
    offsets_s, is_steady = (
        np.where(has_statuses, rows["status_timing"][name], rows["stroke_timing"][name])
        for name in ("offset_s", "is_steady")
    )
    is_off = is_live & (np.abs(offsets_s) > (rules.max_clock_offset_s or math.inf))
    votes = is_off & ~rows["lacks_fix"]
    typical_s = float(np.median(offsets_s[votes])) if votes.any() else 0.0
    agrees = votes & (np.abs(offsets_s - typical_s) <= rules.max_clock_offset_s)
    majority = max(_FEWEST_FOR_A_MAJORITY, (is_live & ~rows["lacks_fix"]).sum() // 2 + 1)

    since_s = evidence["clock_off_since_s"]
    since_s[:] = np.where(is_off & (agrees.sum() < majority), np.minimum(since_s, steady_s), np.inf)
    is_wrong = is_steady & (steady_s - since_s > _CLOCK_PERIODS * rules.status_period_s)
    return is_wrong, typical_s if (agrees & is_steady).sum() >= majority else None
