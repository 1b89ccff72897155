"""A day's pulses in the order of time, in a scratch file, so that memory does not grow with the day."""

import mmap
from bisect import bisect_left
from itertools import pairwise
from typing import BinaryIO

import numpy as np

from lls_ingest.quality.model import PULSE, Ints, Pulses, ReadPulses

MEMORY_PULSES = 2**19
_SAMPLES_PER_RUN = 256


class PulseSorter:
    """Writes sorted runs, and then their merger behind them. A station's pulses with the same time count as one."""

    def __init__(self, scratch: BinaryIO, memory_pulses: int = MEMORY_PULSES) -> None:
        self._scratch, self._memory_pulses = scratch, memory_pulses
        self._held: list[Pulses] = []
        self._held_count = 0
        self._run_edges = [0]
        self._samples: list[int] = []

    def add(self, pulses: Pulses) -> None:
        self._held.append(pulses)
        self._held_count += len(pulses)
        if self._held_count >= self._memory_pulses:
            self._spill()

    def finish(self, numbers: Ints) -> ReadPulses:
        """Each station gets its new number from `numbers`, and is left out where that is negative."""
        self._spill()
        runs = [_Mapped(self._scratch, start, stop) for start, stop in pairwise(self._run_edges)]
        # About as many pulses lie between two of these times as in one run.
        cuts = sorted(set(sorted(self._samples)[::_SAMPLES_PER_RUN]))
        for start, end in pairwise([*cuts, np.iinfo(np.int64).max]):
            merged = _sorted_once([run.copy(start, end) for run in runs])
            merged["station"] = numbers[merged["station"]]
            self._scratch.write(merged[merged["station"] >= 0].tobytes())
        return _Mapped(self._scratch, self._run_edges[-1], self._scratch.tell() // PULSE.itemsize).view

    def _spill(self) -> None:
        if self._held_count:
            run = _sorted_once(self._held)
            self._scratch.write(run.tobytes())
            self._run_edges.append(self._run_edges[-1] + len(run))
            self._samples += run["ticks"][:: max(1, self._memory_pulses // _SAMPLES_PER_RUN)].tolist()
        self._held, self._held_count = [], 0


class _Mapped:
    """A sorted stretch of the file. Pages that were read count as our memory until they are given back."""

    def __init__(self, scratch: BinaryIO, start: int, stop: int) -> None:
        scratch.flush()
        self._map = mmap.mmap(scratch.fileno(), 0, prot=mmap.PROT_READ) if stop else None
        self._pulses = np.frombuffer(self._map or b"", PULSE)[start:stop]

    def view(self, start: int, end: int) -> Pulses:
        self._give_back()
        ticks = self._pulses["ticks"]  # NumPy's own search would first copy the whole column.
        return self._pulses[bisect_left(ticks, start) : bisect_left(ticks, end)]

    def copy(self, start: int, end: int) -> Pulses:
        pulses = self.view(start, end).copy()
        self._give_back()
        return pulses

    def _give_back(self) -> None:
        if self._map:
            self._map.madvise(mmap.MADV_DONTNEED)  # Views stay valid: the pages are read again.


def _sorted_once(parts: list[Pulses]) -> Pulses:
    pulses = np.concatenate(parts)
    pulses = pulses.take(np.lexsort((pulses["station"], pulses["ticks"])))
    is_first = np.ones(len(pulses), bool)
    is_first[1:] = (np.diff(pulses["ticks"]) != 0) | (np.diff(pulses["station"]) != 0)
    once: Pulses = pulses.compress(is_first)
    return once
