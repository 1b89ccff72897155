"""What the rules for frames compute with: a column of numbers for a batch, and one Python number for a lone frame.

A rule is written once, with plain operators and these functions, and so holds for both. On a quiet day every batch is
a lone frame and the processor's cache is cold: Python's arithmetic then costs a fraction of NumPy's.
"""

import operator
from collections.abc import Callable
from functools import reduce
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.layout import Mask, Rows

Numbers = Any
"""For each frame a number, or a truth. `~` does not negate Python's truths, so rules do without it."""


def numbers(column: NDArray[Any]) -> Numbers:
    return column.item() if len(column) == 1 else column


def count_from(first: int, count: int) -> Numbers:
    return first if count == 1 else np.arange(first, first + count)


def byte_at(rows: Rows, column: int) -> Numbers:
    return rows.item(column) if len(rows) == 1 else rows[:, column]


def look_up(table: NDArray[Any], indexes: Numbers) -> Numbers:
    return table.item(indexes) if isinstance(indexes, int) else table.take(indexes)


class Fold(NamedTuple):
    """Combines all bytes of each row into one."""

    of_two: Callable[[int, int], int]
    of_arrays: np.ufunc

    def of(self, rows: Rows, initial: int) -> Numbers:
        if len(rows) == 1:
            return reduce(self.of_two, rows.tobytes(), initial) & 0xFF
        return self.of_arrays.reduce(rows, axis=1, dtype=np.uint8, initial=initial)


SUM, XOR = Fold(operator.add, np.add), Fold(operator.xor, np.bitwise_xor)


class Score:
    """Adds up the weights of the columns whose byte is one that `counts`. The sum must fit eight bits."""

    def __init__(self, counts: Mask, weights: dict[int, int]) -> None:
        self._counts, self._counts_as_bytes = counts.astype(np.int8), counts.tobytes()
        self._columns, self._weights = np.array([*weights]), np.array([*weights.values()], np.int8)
        self._every_weight = [weights.get(column, 0) for column in range(max(weights) + 1)]

    def of(self, rows: Rows) -> Numbers:
        if len(rows) == 1:
            return sum(compress(self._every_weight, rows.tobytes().translate(self._counts_as_bytes)))
        return self._counts.take(rows.take(self._columns, axis=1)) @ self._weights
