"""The window of recent frames, in which byte-identical ones are duplicates.

It compares whole frames, never digests, so it cannot take a new frame for an old one.
"""

import math
from collections.abc import Iterable

import numpy as np

from lls_ingest.formats.layout import Mask, Rows

WINDOW_FRAMES = 250_000


def _split(rows: Rows) -> list[bytes]:
    frames: list[bytes] = rows.reshape(-1).view(f"V{rows.shape[1]}").tolist()
    return frames


class DuplicateWindow:
    """Holds the latest `size` frames at least and about twice as many at most, in two generations."""

    def __init__(self, size: int = WINDOW_FRAMES) -> None:
        self.forgotten_until_s = -math.inf
        """Every frame that was admitted after this time is still known."""
        self._size = size
        self._older_until_s = -math.inf
        self._older: set[bytes] = set()
        self._newer: set[bytes] = set()

    def recall(self, archived: Iterable[Rows], now_s: float) -> None:
        """Fills the window with frames from before a restart."""
        for rows in archived:
            self._older.update(_split(rows))
            self.forgotten_until_s = self._older_until_s = now_s

    def admit(self, rows: Rows, now_s: float) -> Mask:
        """Which frames are new. From now on they are known."""
        if len(self._newer) >= self._size:
            self._older, self._newer = self._newer, set()
            self.forgotten_until_s, self._older_until_s = self._older_until_s, now_s
        older, newer = self._older, self._newer
        is_new = np.ones(len(rows), bool)
        for index, frame in enumerate(_split(rows)):
            if frame in newer or frame in older:
                is_new[index] = False
            else:
                newer.add(frame)
        return is_new

    def forget(self, rows: Rows) -> None:
        """Takes back frames just admitted that could not be kept, so that another copy still counts."""
        self._newer.difference_update(_split(rows))
