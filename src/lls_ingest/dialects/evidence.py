"""How many frames it takes to believe in a checksum rule. `docs/dialects.md` works out each number."""

from collections.abc import Collection
from math import comb, log2

import numpy as np

from lls_ingest.formats.checksum import CHECK_COLUMN, REAL_MASK, REAL_RULES, ChecksumRule, rules_in
from lls_ingest.formats.layout import LAYOUTS, STATUS, Rows

FRAMES_TO_SETTLE = 3
"""Good frames that show a station to follow a rule which is in force anyway."""
STATUS_FRAMES = 6
"""For a new station that has sent only status frames."""
FRAMES = 7
"""For a new station. On strokes, the XOR rules from offsets 2 and 3 are only one bit apart."""
FRAMES_TO_CHANGE = 13
"""Enough even if every frame is damaged, and one in eight then fits the wrong rule."""
FRAMES_AGAINST_DAMAGE = 256
"""Where one fault of the link would explain all the frames, only its not going away speaks for a rule."""
_ONE_BIT = np.isin(np.arange(256), [sign * 2**bit % 256 for bit in range(8) for sign in (1, -1)])


def frames_needed(frames: Collection[bytes], rules: int, rivals: int, is_settled: bool) -> int:
    """How many different frames in a row must fit `rules`, judging by these that do.

    `rivals` are the rules that the frames would fit if damage were the cause. A station `is_settled` once it has
    shown that it follows one of them.
    """
    is_constant = len({frame[CHECK_COLUMN] for frame in frames}) == 1
    if is_constant and is_settled:
        return FRAMES_AGAINST_DAMAGE
    kinds = [
        layout.rows(data)
        for layout in LAYOUTS.values()
        if (data := b"".join(frame for frame in frames if len(frame) == layout.size))
    ]
    for rival in rules_in(rivals):
        if all(_is_one_bit_off(rival, rows) or (is_settled and _is_equally_off(rival, rows)) for rows in kinds):
            return FRAMES_AGAINST_DAMAGE
    if is_settled or not rules & REAL_MASK:
        return FRAMES_TO_CHANGE
    return STATUS_FRAMES if all(len(frame) == STATUS.size for frame in frames) else FRAMES


def is_beyond_chance(fitting: int, frames: int) -> bool:
    """Whether a rule fits so many different frames that chance would do it less often than it beats one checksum."""
    return fitting > 0 and log2(len(REAL_RULES) * comb(frames, fitting)) - 8 * fitting <= -8


def _is_one_bit_off(rule: ChecksumRule, rows: Rows) -> bool:
    if not rule.name.startswith(("sum8", "neg8", "inv8", "xor8")):
        return False
    computed, sent = rule.compute(rows), rows[:, CHECK_COLUMN]
    if rule.name.startswith("xor8"):
        return bool((np.bitwise_count(computed ^ sent) <= 1).all())
    return bool((_ONE_BIT[computed - sent] | (computed == sent)).all())


def _is_equally_off(rule: ChecksumRule, rows: Rows) -> bool:
    computed, sent = rule.compute(rows), rows[:, CHECK_COLUMN]
    return any(len(np.unique(off[off != 0])) <= 1 for off in (computed - sent, computed ^ sent))
