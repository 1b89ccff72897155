"""Faults of a sensor that its self-test does not notice: those that `quality` finds."""

import math
import re
from typing import NamedTuple, Self

from lls_ingest.quality.model import Finding


class _Size(NamedTuple):
    usual: float
    least: float
    most: float
    meaning: str


_SIZES = {
    Finding.TIMING: _Size(20, -600e6, 600e6, "µs late"),
    Finding.DEAF: _Size(0.1, 0, 1, "of its strokes heard"),
    Finding.NOISY: _Size(30, 0, 10_000, "stray pulses a second"),
    Finding.ANTENNA: _Size(25, -180, 180, "degrees clockwise"),
}


class SensorFault(NamedTuple):
    station: int
    """From 0, which is the network's middle."""
    kind: Finding
    size: float

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (match := re.fullmatch(rf"([0-9]{{1,9}}):({'|'.join(Finding)})(?:=(.+))?", text)):
            raise ValueError(f"write STATION:KIND[=SIZE], such as 3:timing=6. The kinds are {', '.join(Finding)}")
        usual, least, most, meaning = _SIZES[kind := Finding(match[2])]
        try:
            size = float(match[3] or usual)
        except ValueError:
            size = math.nan
        if not least <= size <= most:
            raise ValueError(f"the size of {kind} is a number from {least:,.0f} to {most:,.0f}: {meaning}")
        return cls(int(match[1]), kind, size)

    def __str__(self) -> str:
        return f"{self.kind}, {self.size:,.10g} {_SIZES[self.kind].meaning}"
