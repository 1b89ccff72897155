"""Named checksum rules. The standard reserves a byte for a checksum and gives no algorithm.

A rule `algorithm:offset` covers the bytes from that offset up to the one before the checksum, and with `+0d` the
terminator too. Under `constant:XX` the check byte is always XX. A set of rules is an integer, with a bit for each
of `RULES`.
"""

import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Protocol

import numpy as np

from lls_ingest.formats.arithmetic import SUM, XOR, Fold, Numbers, byte_at
from lls_ingest.formats.crc import CRC_NAMES, Octets, crc, every_crc
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import TERMINATOR, Mask, Rows
from lls_ingest.formats.masks import as_mask, filled
from lls_ingest.messages import Message, joined

CHECK_COLUMN = -2
_OFFSETS = range(5)
_ROWS_AT_ONCE = 4096
_Algorithm = Callable[[Rows], Numbers]
_SUMS: dict[str, tuple[Fold, Callable[[Numbers], Numbers]]] = {
    "sum8": (SUM, operator.pos),
    "xor8": (XOR, operator.pos),
    "neg8": (SUM, operator.neg),
    "inv8": (SUM, operator.invert),
}
"""How the bytes are combined, and what is done with the result."""
_ENDINGS = {"": 0, "+0d": TERMINATOR}


class Checksums(Protocol):
    """Whatever judges the checksum byte: one rule, or several."""

    def accepts(self, frames: Frames) -> Mask: ...


@dataclass(frozen=True)
class ChecksumRule:
    name: str
    algorithm: _Algorithm | None = None
    offset: int = 0

    def compute(self, rows: Rows) -> Octets:
        if self.algorithm is None:
            return np.zeros(len(rows), np.uint8)
        return np.array(self.algorithm(rows[:, self.offset : CHECK_COLUMN]), np.uint8, ndmin=1)

    def fits(self, rows: Rows) -> Mask:
        if self.algorithm is None:
            return filled(len(rows), True)
        return as_mask(self.algorithm(rows[:, self.offset : CHECK_COLUMN]) == byte_at(rows, CHECK_COLUMN))

    def accepts(self, frames: Frames) -> Mask:
        return self.fits(frames.rows)

    def seal(self, rows: Rows) -> None:
        rows[:, CHECK_COLUMN] = self.compute(rows)


def _sum(name: str, last: int, covered: Rows) -> Numbers:
    fold, finish = _SUMS[name]
    return finish(fold.of(covered, last)) & 0xFF


def _constant(value: int, covered: Rows) -> Octets:
    return np.full(len(covered), value, np.uint8)


NO_CHECKSUM = ChecksumRule("none")
REAL_RULES = (
    *(
        ChecksumRule(f"{name}:{offset}{ending}", partial(_sum, name, last), offset)
        for ending, last in _ENDINGS.items()
        for name in _SUMS
        for offset in _OFFSETS
    ),
    *(ChecksumRule(f"crc8-{name}:{offset}", partial(crc, name), offset) for name in CRC_NAMES for offset in _OFFSETS),
)
RULES = (*REAL_RULES, *(ChecksumRule(f"constant:{value:02X}", partial(_constant, value)) for value in range(256)))
REAL_MASK = (1 << len(REAL_RULES)) - 1
_BITS = {rule.name: 1 << bit for bit, rule in enumerate(RULES)}
_BY_NAME = {rule.name.lower(): rule for rule in (*RULES, NO_CHECKSUM)}
COMMON_RULES = tuple(_BY_NAME[f"{name}:{offset}"] for name in ("sum8", "xor8", "neg8") for offset in (0, 2, 3))
"""Few enough for a single frame's fit to mean something. Two in five damaged frames fit one of `REAL_RULES`."""
CHECKSUM_RULES = tuple(dict.fromkeys(rule.name for rule in (*COMMON_RULES, *REAL_RULES, NO_CHECKSUM)))
RULE_FORMS = Message(
    "sum8:0, xor8:0, neg8:0, inv8:0 (each also with +0d), crc8-NAME:0 (offsets go up to 4), constant:XX, none"
)


def rule_named(name: str) -> ChecksumRule:
    if name.lower() not in _BY_NAME:
        raise ValueError(
            Message(
                "{name!r} is not a checksum rule: use one of {rule_forms}. NAME: {crc_names}",
                name=name,
                rule_forms=RULE_FORMS,
                crc_names=joined(", ", CRC_NAMES),
            )
        )
    return _BY_NAME[name.lower()]


def fit_table(rows: Rows) -> Mask:
    """Whether each frame fits each of `RULES`, at a small part of the cost of asking each rule."""
    table = np.zeros((len(rows), len(RULES)), bool)
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = rows[start : start + _ROWS_AT_ONCE]
        table[start : start + len(part), : len(REAL_RULES)] = _every_checksum(part) == part[:, CHECK_COLUMN, None]
    table[:, len(REAL_RULES) :][np.arange(len(rows)), rows[:, CHECK_COLUMN]] = True
    return table


def _every_checksum(rows: Rows) -> Octets:
    covered = rows[:, :CHECK_COLUMN]
    totals = {fold: np.array([fold.of(covered[:, at:], 0) for at in _OFFSETS], np.uint8).T for fold in (SUM, XOR)}
    sums = [finish(fold.of_arrays(totals[fold], last)) for last in _ENDINGS.values() for fold, finish in _SUMS.values()]
    return np.hstack([each.reshape(len(rows), -1) for each in (*sums, every_crc(covered, len(_OFFSETS)))])


def fit_masks(rows: Rows) -> list[int]:
    """For each frame, the set of rules that fit it."""
    packed = np.packbits(fit_table(rows), axis=1, bitorder="little")
    return [int.from_bytes(each, "little") for each in packed.view(f"V{packed.shape[1]}").reshape(-1).tolist()]


def fits_any(rules: Iterable[ChecksumRule], rows: Rows) -> Mask:
    fitting = np.zeros(len(rows), bool)
    for rule in rules:
        if (fitting := fitting | rule.fits(rows)).all():
            break
    return fitting


def mask_of(names: Iterable[str]) -> int:
    """Names that are no rule's are left out."""
    return sum(_BITS.get(name, 0) for name in set(names))


@lru_cache(maxsize=1024)
def rules_in(mask: int) -> tuple[ChecksumRule, ...]:
    return tuple(rule for bit, rule in enumerate(RULES) if mask >> bit & 1)


def names_in(mask: int) -> list[str]:
    return [rule.name for rule in rules_in(mask)]


def count_fits(rows: Rows) -> dict[str, int]:
    """How many of the frames each rule fits, without the rules that fit none."""
    counts = fit_table(rows).sum(axis=0).tolist()
    return {rule.name: count for rule, count in zip(RULES, counts, strict=True) if count}
