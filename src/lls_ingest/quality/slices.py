"""Cuts the day into slices of a bounded number of pulses, and reads them with the stations' clocks put right."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lls_ingest.quality.model import DAY_TICKS, TICKS_PER_S, TICKS_PER_US, Floats, Ints, Pulses, ReadPulses
from lls_ingest.quality.network import Network

MAX_PULSES = 40_000
_MARGIN_TICKS = TICKS_PER_S // 100
"""Light goes 3,000 km in this time, so a stroke at a slice's end is seen whole."""
_FIRST_CUT_TICKS = 300 * TICKS_PER_S


@dataclass(frozen=True)
class Slice:
    start: int
    end: int
    pulses: Pulses
    """In the order of time, and with a margin on both sides."""


class Day:
    def __init__(self, read: ReadPulses, stations: int) -> None:
        self._read = read
        self.counts: Ints = np.zeros(stations, np.int64)
        self.skipped = 0
        self._spans: list[tuple[int, int]] = []
        held = MAX_PULSES
        for first in range(0, DAY_TICKS, _FIRST_CUT_TICKS):
            for start, end, count in self._cut(first, first + _FIRST_CUT_TICKS):
                held += count
                if held <= MAX_PULSES and self._spans and self._spans[-1][1] == start:
                    self._spans[-1] = (self._spans[-1][0], end)
                else:
                    self._spans.append((start, end))
                    held = count

    def _cut(self, start: int, end: int) -> Iterator[tuple[int, int, int]]:
        pulses = self._read(start, end)
        count = len(pulses)
        if count > MAX_PULSES and end - start > _MARGIN_TICKS:
            del pulses
            yield from self._cut(start, (start + end) // 2)
            yield from self._cut((start + end) // 2, end)
            return
        self.counts += np.bincount(pulses["station"], minlength=len(self.counts))
        if count > MAX_PULSES:
            self.skipped += count
        else:
            yield start, end, count

    def as_reported(self) -> Iterator[Pulses]:
        return (self._read(start, end) for start, end in self._spans)

    def slices(self, network: Network, offsets_us: Floats, part: float = 1) -> Iterator[Slice]:
        """The first `part` of each slice, without the pulses of stations under maintenance."""
        offsets = np.rint(offsets_us * TICKS_PER_US).astype(np.int64)
        steps = np.rint(offsets / _MARGIN_TICKS).astype(np.int64) * _MARGIN_TICKS
        for start, end in self._spans:
            if part < 1 and len(ticks := self._read(start, end)["ticks"]):
                end = int(ticks[int(len(ticks) * part)]) + 1
            parts = []
            for step in np.unique(steps).tolist():
                pulses = self._read(start + step - 2 * _MARGIN_TICKS, end + step + 2 * _MARGIN_TICKS)
                parts.append(pulses[(steps == step)[pulses["station"]]][: 3 * MAX_PULSES])
            pulses = np.concatenate(parts)
            pulses = pulses[network.is_present(pulses["station"], pulses["ticks"])]
            pulses["ticks"] -= offsets[pulses["station"]]
            if len(pulses):
                yield Slice(start, end, pulses[np.argsort(pulses["ticks"], kind="stable")])
