"""Named checksum rules. The standard reserves a byte for a checksum and gives no algorithm.

A rule `algorithm:offset` covers the bytes from that offset up to the one before the checksum.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Integers, Mask, Rows

_CHECKSUM_COLUMN = -2
_ALGORITHMS: dict[str, Callable[[Rows], NDArray[np.uint8]]] = {
    "sum8": lambda covered: covered.sum(axis=1, dtype=np.uint8),
    "xor8": lambda covered: np.bitwise_xor.reduce(covered, axis=1),
    "neg8": lambda covered: np.negative(covered.sum(axis=1, dtype=np.uint8)),
}


class Checksums(Protocol):
    """Whatever judges the checksum byte: one rule, or several."""

    def accepts(self, frames: Frames) -> Mask: ...


@dataclass(frozen=True)
class ChecksumRule:
    name: str
    algorithm: Callable[[Rows], NDArray[np.uint8]] | None = None
    offset: int = 0

    def compute(self, rows: Rows) -> NDArray[np.uint8]:
        if self.algorithm is None:
            return np.zeros(len(rows), np.uint8)
        return self.algorithm(rows[:, self.offset : _CHECKSUM_COLUMN])

    def fits(self, rows: Rows) -> Mask:
        if self.algorithm is None:
            return np.ones(len(rows), bool)
        fitting: Mask = self.compute(rows) == rows[:, _CHECKSUM_COLUMN]
        return fitting

    def accepts(self, frames: Frames) -> Mask:
        return self.fits(frames.rows)

    def seal(self, rows: Rows) -> None:
        rows[:, _CHECKSUM_COLUMN] = self.compute(rows)


NO_CHECKSUM = ChecksumRule("none")
REAL_RULES = tuple(
    ChecksumRule(f"{name}:{offset}", algorithm, offset)
    for name, algorithm in _ALGORITHMS.items()
    for offset in (0, 2, 3)
)
_BY_NAME = {rule.name: rule for rule in (*REAL_RULES, NO_CHECKSUM)}
CHECKSUM_RULES = tuple(_BY_NAME)
DEFAULT_CHECKSUM = "sum8:0"


def rule_named(name: str) -> ChecksumRule:
    if name not in _BY_NAME:
        raise ValueError(f"{name!r} is not a checksum rule: use one of {', '.join(CHECKSUM_RULES)}")
    return _BY_NAME[name]


def fit_masks(rows: Rows) -> Integers:
    """For each frame, the rules that fit it: a bit for each of `REAL_RULES`."""
    masks = np.zeros(len(rows), np.int64)
    for bit, rule in enumerate(REAL_RULES):
        masks |= rule.fits(rows) << bit
    return masks


def mask_of(names: Collection[str]) -> int:
    return sum(1 << bit for bit, rule in enumerate(REAL_RULES) if rule.name in names)


def names_in(mask: int) -> list[str]:
    return [rule.name for bit, rule in enumerate(REAL_RULES) if mask >> bit & 1]


def count_fits(rows: Rows) -> dict[str, int]:
    """How many of the frames each rule fits, without the rules that fit none."""
    return {rule.name: count for rule in REAL_RULES if (count := int(rule.fits(rows).sum()))}
