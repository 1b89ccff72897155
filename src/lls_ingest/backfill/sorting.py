"""Sorts more frames than memory holds: sorted runs in a scratch file, merged a block at a time."""

import os
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import BinaryIO, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.digits import TICKS_PER_S
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Rows

MEMORY_BYTES = 32 * 2**20
_KEY_BYTES = 8
_FEWEST_PER_READ = 64
_Group = TypeVar("_Group", bound=Hashable)
_Keyed = NDArray[np.bytes_]
"""Each frame behind its time, so that the order of the bytes is that of time, and then of content."""


@dataclass
class _Run:
    offset: int
    count: int
    block: _Keyed


class FrameSorter(Generic[_Group]):
    """Each group's frames come out once each, in an order that does not depend on the order they went in."""

    def __init__(self, scratch: BinaryIO, memory_bytes: int = MEMORY_BYTES) -> None:
        self._scratch = scratch
        self._memory_bytes = memory_bytes
        self._held: defaultdict[_Group, list[_Keyed]] = defaultdict(list)
        self._held_bytes = 0
        self._runs: defaultdict[_Group, list[_Run]] = defaultdict(list)

    def groups(self) -> set[_Group]:
        return {*self._held, *self._runs}

    def add(self, group: _Group, frames: Frames) -> None:
        # Twice the seconds, so that second 60 has room behind second 59.
        times = frames.ticks + (frames.unix_s + (frames.fields["second"] == 60)) * TICKS_PER_S
        keyed = np.hstack([times.astype(">i8").view(np.uint8).reshape(-1, _KEY_BYTES), frames.rows])
        self._held[group].append(keyed.reshape(-1).view(f"S{keyed.shape[1]}"))
        self._held_bytes += keyed.size
        if self._held_bytes >= self._memory_bytes:
            self._spill()

    def drain(self, group: _Group) -> Iterator[Rows]:
        self._spill()
        runs = self._runs.pop(group)
        per_read = max(_FEWEST_PER_READ, self._memory_bytes // 2 // len(runs) // runs[0].block.itemsize)
        while runs := [run for run in runs if self._refill(run, per_read)]:
            # All that is not beyond the earliest end of a block is in memory now.
            bound, parts = min(run.block[-1] for run in runs), []
            for run in runs:
                cut = np.searchsorted(run.block, bound, side="right")
                parts.append(run.block[:cut])
                run.block = run.block[cut:]
            merged = _sorted_once(parts)
            yield merged.view(np.uint8).reshape(len(merged), -1)[:, _KEY_BYTES:]

    def _spill(self) -> None:
        while self._held:
            group, parts = self._held.popitem()
            run = _sorted_once(parts)
            self._runs[group].append(_Run(self._scratch.tell(), len(run), np.empty(0, run.dtype)))
            self._scratch.write(run.data)
        self._scratch.flush()
        self._held_bytes = 0

    def _refill(self, run: _Run, count: int) -> bool:
        """False when the run is used up."""
        if wanted := min(count - len(run.block), run.count):
            data = os.pread(self._scratch.fileno(), wanted * run.block.itemsize, run.offset)
            run.block = np.concatenate([run.block, np.frombuffer(data, run.block.dtype, wanted)])
            run.offset, run.count = run.offset + len(data), run.count - wanted
        return len(run.block) > 0


def _sorted_once(parts: list[_Keyed]) -> _Keyed:
    keyed = np.concatenate(parts)
    keyed.sort(kind="stable")
    return keyed.compress(np.append(True, keyed[1:] != keyed[:-1]))
