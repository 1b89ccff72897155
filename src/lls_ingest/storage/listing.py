"""The files in a folder, found by the start of their names.

The standard puts years of files into one directory, and the kernel can only list all of it. So a listing is kept until
the directory changes, and whoever wants a few days pays for no others.
"""

import os
import time
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

_LAST_CHARACTER = chr(0x10FFFF)
_FOLDERS_KEPT = 32
_KEPT_S = 600.0
_TICK_NS, _COARSE_TICK_NS = 50_000_000, 2_500_000_000
"""Two changes this close can leave the same time on the directory. The latter where that is in whole seconds."""


@dataclass(frozen=True)
class Listing:
    folder: Path
    names: list[str] = field(default_factory=list)
    """Of all entries, sorted."""
    _irregular: frozenset[str] = frozenset()

    def between(self, first: str, last: str) -> list[str]:
        """The names from the first that starts with `first` to the last that starts with `last`."""
        return self.names[bisect_left(self.names, first) : bisect_left(self.names, last + _LAST_CHARACTER)]

    def starting_with(self, start: str) -> list[str]:
        return self.between(start, start)

    def outside(self, *starts: str) -> list[str]:
        """The names that start in none of these ways."""
        names = self.names
        for start in starts:
            names = names[: bisect_left(names, start)] + names[bisect_left(names, start + _LAST_CHARACTER) :]
        return names

    def continuations(self, start: str, length: int) -> Iterator[str]:
        """The different texts of that length, or less, with which names go on after `start`."""
        at = bisect_left(self.names, start)
        while at < len(self.names) and self.names[at].startswith(start):
            head = self.names[at][: len(start) + length]
            yield head[len(start) :]
            is_whole = len(head) == len(start) + length
            at = bisect_left(self.names, head + _LAST_CHARACTER, at + 1) if is_whole else at + 1

    def is_file(self, name: str) -> bool:
        """What a link leads to can change while the directory does not."""
        return name not in self._irregular or (self.folder / name).is_file()


_kept: dict[Path, tuple[tuple[int, ...], float, Listing]] = {}


def listing_of(folder: Path, *, afresh: bool = False) -> Listing:
    """Empty if the folder is missing. Safe to call from any thread."""
    with suppress(FileNotFoundError, NotADirectoryError):
        now_ns, status = time.clock_gettime_ns(time.CLOCK_REALTIME), folder.stat()
        signs = (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)
        if not afresh and (kept := _kept.get(folder)) and kept[0] == signs and time.monotonic() < kept[1]:
            return kept[2]
        listing = _read(folder)
        if folder not in _kept and len(_kept) >= _FOLDERS_KEPT:
            _kept.clear()
        is_settled = now_ns - status.st_ctime_ns > (_TICK_NS if status.st_ctime_ns % 10**9 else _COARSE_TICK_NS)
        _kept[folder] = signs, time.monotonic() + _KEPT_S * is_settled, listing
        return listing
    return Listing(folder)


def _read(folder: Path) -> Listing:
    names, irregular = [], set()
    with os.scandir(folder) as entries:
        for entry in entries:
            names.append(entry.name)
            if not entry.is_file(follow_symlinks=False):
                irregular.add(entry.name)
    return Listing(folder, sorted(names), frozenset(irregular))
