"""Whether a daemon's memory, descriptors and threads stay flat."""

import re
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Usage(NamedTuple):
    memory_mib: int
    descriptors: int
    threads: int


SLACK = Usage(memory_mib=64, descriptors=4, threads=4)
"""The duplicate window alone takes 58 MiB as it fills. Up to eight idle threads are kept, as work overlaps."""


def usage_of(pid):
    """One descriptor for each daily file is left out: how many of those are open depends on the faults' order."""
    status, targets = Path(f"/proc/{pid}/status").read_text(), []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.append(link.readlink())
    memory_kib, threads = (int(re.search(rf"{name}:\s+(\d+)", status)[1]) for name in ("VmRSS", "Threads"))
    return Usage(memory_kib // 1024, len(targets) - len({each for each in targets if each.suffix == ".bin"}), threads)


class Trend:
    """The first samples set the level. The later ones are judged by their median, since work under way takes more."""

    def __init__(self, name, first_samples):
        self.growth = {}
        """The latest complaint about each thing that has grown."""
        self._name, self._first_samples = name, first_samples
        self._first, self._latest = [], deque(maxlen=7)

    def __str__(self):
        levels, medians = np.max(self._first, axis=0), np.median(self._latest, axis=0)
        figures = zip(Usage._fields, levels, medians, strict=True)
        return f"The {self._name}, first peak and last median: " + ", ".join("{} {} {:.0f}".format(*f) for f in figures)

    def add(self, sample):
        self._latest.append(sample)
        if len(self._first) < self._first_samples:
            self._first.append(sample)
        levels, medians = np.max(self._first, axis=0), np.median(self._latest, axis=0)
        for what, level, median, slack in zip(Usage._fields, levels, medians, SLACK, strict=True):
            if median > level + slack:
                self.growth[what] = f"the {self._name}'s {what} grew from {level} to {median:.0f}"
