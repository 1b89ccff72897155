"""Tells which daily files have changed, whatever their dates and whoever wrote to them.

The cost of a look does not grow with the archive. The files that changed last are looked at every time. Once a
second come the latest days, those that the daemon says it writes to, and a fixed number of the rest, in turn.
Only a new or removed file brings a look at all of them.

A gradual watch begins with the latest days alone, and comes to know the others through `discover`.
"""

import math
import os
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from itertools import chain, islice
from pathlib import Path

from lls_ingest.archive.directory import FilesByName, day_digits, names_by_day
from lls_ingest.archive.recent import marks_path, recently_written
from lls_ingest.storage.listing import listing_of
from lls_ingest.storage.name_log import rewritten_files

ROUND_S = 1.0
FILES_PER_ROUND = 256
_BUSY_FILES = 4
_DISCOVERED_DAYS_PER_S = 512
_QUICK_LISTING_S = 0.02
_REST_PER_LISTING = 20
"""After a slow listing comes that many times its length without one, however often the directory changes."""

Signs = tuple[int, int, int]


def _signs(path: str | Path) -> Signs | None:
    """Size, mtime and inode: good for noticing a change, and for nothing else."""
    try:
        status = os.stat(path)  # noqa: PTH116 - Several times cheaper for a text.
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return None
    return status.st_size, status.st_mtime_ns, status.st_ino


class ArchiveWatch:
    def __init__(
        self,
        root: Path,
        centre: str | None,
        latest_days: int,
        steady: Callable[[], float] = time.monotonic,
        *,
        is_gradual: bool = False,
    ) -> None:
        self.files = FilesByName(root)
        """The compressed ones are among them."""
        self.undiscovered: dict[str, list[str]] = {}
        """The names that are not in `files` yet, by day, the latest last. A day's files are discovered together."""
        self.rewrites: Counter[str] = Counter()
        self._root, self._centre, self._latest_days, self._steady = root, centre, latest_days, steady
        self._rewritten = rewritten_files(root)
        self._seen: dict[str, Signs] = {}
        self._latest: list[str] = []
        self._written: list[str] = []
        self._busy: deque[str] = deque(maxlen=_BUSY_FILES)
        self._hurried: set[str] = set()
        self._turns: deque[str] = deque()
        self._root_signs: tuple[int, int] | None = None
        self._marks_path = marks_path(root)
        self._marks_signs: Signs | None = None
        self._round_at = self._may_list_at = -math.inf
        self._list_at = math.inf
        self._must_list = False
        self._is_gradual, self._discovered_at = is_gradual, steady()

    def size(self, name: str) -> int:
        """As of the latest look at that file."""
        return self._seen[name][0]

    def signs(self, name: str) -> Signs | None:
        """As of the latest look at that file."""
        return self._seen.get(name)

    def lively(self) -> set[str]:
        """The files that are likely to have been written to lately."""
        return {*self._latest, *self._written, *self._busy}

    def hurry(self, name: str | None = None) -> None:
        """The next look includes that file or, without one, a whole round."""
        if name is None:
            self._round_at = self._may_list_at = -math.inf
            self._must_list |= self._list_at < math.inf
        elif name not in self.files:
            self._must_list = True
        else:
            self._hurried.add(name)

    def changes(self) -> list[str]:
        """The files that are new, changed or gone since the last call. Raises `OSError` without the directory."""
        now, rewrites = self._steady(), self._rewritten.counts()
        suspects = [*self._newly_written(), *self._busy, *self._hurried, *self._latest[-2:]]
        self._hurried.clear()
        is_first = self._root_signs is None
        if self._is_listing_due(now):
            suspects = self._list(now, is_first)
        elif now >= self._round_at:
            self._round_at = now + ROUND_S
            turn = [self._turns.popleft() for _ in range(min(FILES_PER_ROUND, len(self._turns)))]
            self._turns += turn
            suspects += [*turn, *self.lively()]
        changed = self._compare(suspects)
        self._busy += [name for name in changed if not is_first and name not in self._busy]
        if rewrites is not self.rewrites:
            changed += [name for name in rewrites | self.rewrites if rewrites[name] != self.rewrites[name]]
            self.rewrites = rewrites
        return changed

    def discover(self, *, everything: bool = False) -> list[str]:
        """Adds the days that the daemon writes to, and those that are due, backwards. Returns their files' names."""
        due = int((self._steady() - self._discovered_at) * _DISCOVERED_DAYS_PER_S)
        self._discovered_at += due / _DISCOVERED_DAYS_PER_S
        days = {*islice(reversed(self.undiscovered), None if everything else due), *map(day_digits, self._written)}
        names = self._add(self.undiscovered.pop(day, []) for day in sorted(days))
        self._turns += names
        return self._compare(names)

    def _newly_written(self) -> list[str]:
        if (signs := _signs(self._marks_path)) == self._marks_signs:
            return []
        before, self._written, self._marks_signs = self._written, recently_written(self._root), signs
        self._busy += [name for name in self._written if name not in before]  # The mark comes before the frames.
        return self._written

    def _is_listing_due(self, now: float) -> bool:
        status = self._root.stat()
        signs = (status.st_ino, status.st_mtime_ns)
        is_due = now >= self._may_list_at and (signs != self._root_signs or now >= self._list_at)
        if not is_due and not self._must_list:
            return False
        # Once more after a change, since a second one within the same tick of the mtime would not show.
        if signs != self._root_signs:
            self._list_at = now + ROUND_S
        elif now >= self._list_at:
            self._list_at = math.inf
        self._root_signs, self._must_list = signs, False
        return True

    def _list(self, now: float, is_first: bool) -> list[str]:
        try:
            listing = listing_of(self._root, afresh=not is_first)
        except OSError:
            self._list_at = now
            raise
        by_day = names_by_day(listing, self._centre)
        later = list(by_day)[: -self._latest_days - 1] if is_first and self._is_gradual else self.undiscovered
        self.undiscovered = {day: by_day.pop(day) for day in later if day in by_day}
        before, self.files = self.files, FilesByName(self._root)
        names = self._add(by_day.values())
        self._latest, self._turns = names[-2 * (self._latest_days + 1) :], deque(names)
        if (took_s := self._steady() - now) > _QUICK_LISTING_S:
            self._may_list_at = now + took_s * _REST_PER_LISTING
        return [*before, *names]

    def _add(self, days: Iterable[list[str]]) -> list[str]:
        names = list(chain.from_iterable(days))
        self.files.names |= dict.fromkeys(names)
        return names

    def _compare(self, names: Iterable[str]) -> list[str]:
        changed = []
        for name in dict.fromkeys(names):
            signs = _signs(f"{self._root}/{name}") if name in self.files else None
            if signs != self._seen.get(name):
                changed.append(name)
            if signs:
                self._seen[name] = signs
            else:
                self.files.names.pop(name, None)
                self._seen.pop(name, None)
        return changed
