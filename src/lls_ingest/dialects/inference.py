"""Judges checksums in files whose rule nobody has told us, and that may mix makers.

Two in five damaged frames fit some rule, so a frame never chooses its own. Its station's frames do, and where those
are too few, the rest of the file. The default rule needs no evidence, unless the station is seen to have another.
"""

from collections.abc import Iterator

import numpy as np

from lls_ingest.defaults import DEFAULT_CHECKSUM
from lls_ingest.dialects.evidence import (
    FRAMES_AGAINST_DAMAGE,
    FRAMES_TO_CHANGE,
    FRAMES_TO_SETTLE,
    frames_needed,
    is_beyond_chance,
)
from lls_ingest.dialects.senders import lacks_fix
from lls_ingest.formats.checksum import (
    REAL_RULES,
    RULES,
    Checksums,
    fit_masks,
    fit_table,
    fits_any,
    mask_of,
    rule_named,
    rules_in,
)
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Integers, Mask, Rows
from lls_ingest.stations.locator import NOWHERE, Locator

ANY = "any"
_DEFAULT = mask_of([DEFAULT_CHECKSUM])
_DAMAGE_PER_FRAME = 16
"""Damaged positions make places of their own, whose frames agree. A real one has more than this share of the damage."""


class AnyRule:
    """What one block of a file has shown holds for those after it."""

    def __init__(self) -> None:
        self._locator = Locator()
        self._rules: dict[tuple[int, int], int] = {}
        """By the size of the frame and the station, since rules that coincide on one kind differ on the other."""
        self._in_use = 0
        self._damaged = 0

    def accepts(self, frames: Frames) -> Mask:
        rows, size = frames.rows, frames.layout.size
        no_fix = lacks_fix(frames)
        stations = np.where(no_fix, NOWHERE, self._locator.locate(frames, may_add=~no_fix))
        by_default = rule_named(DEFAULT_CHECKSUM).fits(rows)
        accepted, is_judged = np.zeros(len(rows), bool), np.zeros(len(rows), bool)
        for station, own in _largest_first(stations):
            rules = self._rules.get((size, station), 0)
            if not rules and not (rules := self._first_rules(rows[own], by_default[own])):
                continue
            fitting = by_default[own] if rules == _DEFAULT else fits_any(rules_in(rules), rows[own])
            if (~fitting).sum() >= FRAMES_TO_CHANGE and (later := _later_rules(rows[own], fitting, rules)):
                rules |= later
                fitting = fits_any(rules_in(rules), rows[own])
            self._rules[size, station] = rules
            self._in_use |= rules
            self._damaged += int((~fitting).sum())
            accepted[own], is_judged[own] = fitting, True
        if not is_judged.all():
            accepted[~is_judged] = self._judge_strays(rows[~is_judged], by_default[~is_judged])
        return accepted

    def _first_rules(self, rows: Rows, by_default: Mask) -> int:
        """The rules that a station's frames bear out, if any."""
        count = int(by_default.sum())
        if count >= FRAMES_TO_SETTLE and (count == len(rows) or count > len(rows) / _DAMAGE_PER_FRAME):
            # Near-identical frames under another rule can fit the default too, so that one gets its turn.
            rules = 0 if count == len(rows) else self._best_rules(rows, by_default)
            return rules if rules and fits_any(rules_in(rules), rows[by_default]).all() else _DEFAULT
        return self._best_rules(rows, by_default) if count < len(rows) else 0

    def _best_rules(self, rows: Rows, is_explained: Mask) -> int:
        """The rules that fit most of the frames, unless chance or damage could be the cause."""
        others = np.unique(rows[~is_explained][:FRAMES_AGAINST_DAMAGE].view(f"V{rows.shape[1]}")).tolist()
        table = fit_table(np.frombuffer(b"".join(others), np.uint8).reshape(len(others), -1))
        best = int(table.sum(axis=0).argmax())
        fitting = [raw for raw, fits in zip(others, table[:, best].tolist(), strict=True) if fits]
        rules = mask_of(RULES[bit].name for bit in np.flatnonzero((table == table[:, best, None]).all(axis=0)))
        count = int(RULES[best].fits(rows).sum())
        is_settled = is_explained.sum() >= FRAMES_TO_SETTLE
        needed = frames_needed(fitting, rules, _DEFAULT, bool(is_settled))
        is_doubtful = needed == FRAMES_AGAINST_DAMAGE or best >= len(REAL_RULES) or is_settled
        is_enough = not is_doubtful or len(fitting) >= min(needed, FRAMES_AGAINST_DAMAGE // 2)
        is_real = is_beyond_chance(len(fitting), len(others)) and count > self._damaged / _DAMAGE_PER_FRAME
        return rules if is_enough and is_real and count > len(rows) / _DAMAGE_PER_FRAME else 0

    def _judge_strays(self, rows: Rows, by_default: Mask) -> Mask:
        """Frames with no position, or of stations with too few. Together they may still bear out a rule."""
        accepted = by_default | fits_any(rules_in(self._in_use), rows)
        while not accepted.all() and (rules := self._best_rules(rows[~accepted], accepted[~accepted])):
            self._in_use |= rules
            accepted |= fits_any(rules_in(rules), rows)
        return accepted


def _largest_first(stations: Integers) -> Iterator[tuple[int, Integers]]:
    order = np.argsort(stations, kind="stable")
    names, starts = np.unique(stations[order], return_index=True)
    groups = zip(names.tolist(), np.split(order, starts[1:]), strict=False)
    return (group for group in sorted(groups, key=lambda group: -len(group[1])) if group[0] != NOWHERE)


def _later_rules(rows: Rows, fitting: Mask, known: int) -> int:
    """The rules of a sensor that took another's place: they need a streak, as they would in the daemon."""
    found, rules, needed = 0, 0, FRAMES_TO_CHANGE
    streak: set[bytes] = set()
    for raw, mask, is_good in zip(map(bytes, rows), fit_masks(rows), fitting.tolist(), strict=True):
        if not rules & mask:
            rules, streak, needed = mask & ~known, set(), FRAMES_TO_CHANGE
        rules &= mask
        if is_good or mask & found:
            continue
        streak.add(raw)
        if len(streak) >= needed and len(streak) >= (needed := frames_needed(streak, rules, known, is_settled=True)):
            found |= rules
    return found


def checksums_named(name: str) -> Checksums:
    return AnyRule() if name == ANY else rule_named(name)
