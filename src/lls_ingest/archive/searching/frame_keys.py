"""Finds frames in a file by their keys. The latest are in memory, and the others in runs on disk.

A hit is confirmed against the file itself, so a collision or a stale key costs one read and never a frame.
A run that could not be saved, or is damaged or gone, is made again from its part of the file whenever it is needed.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from weakref import WeakSet

import numpy as np

from lls_ingest.archive.reading.place import Place
from lls_ingest.archive.searching.keys import Keys, Run, joined, keys_of
from lls_ingest.archive.searching.run_file import Head, read_run, run_path, write_run
from lls_ingest.formats.layout import Layout, Mask, Rows

MOST_HELD_KEYS = 2**19
_BLOCK_FRAMES = 2**15
_NO_KEYS = np.empty(0, np.uint64)


class KeyMemory:
    """The limit on the keys that all files have in memory together. At it, the file with the most gives them up."""

    def __init__(self, may_save: bool, most_keys: int = MOST_HELD_KEYS) -> None:
        self.may_save, self.most_keys = may_save, most_keys
        self.runs_remade = 0
        self._holders: WeakSet[FrameKeys] = WeakSet()

    def note_growth(self, holder: "FrameKeys") -> None:
        self._holders.add(holder)
        while sum(each.held for each in self._holders) > self.most_keys:
            largest = max(self._holders, key=lambda each: each.held)
            largest.save(must_let_go=True)
            self._holders.discard(largest)


class FrameKeys:
    """Keys of the frames that lie before `place` in one file: all, or those that `choose` picks."""

    def __init__(
        self, layout: Layout, path: Path, memory: KeyMemory, choose: Callable[[Rows], Mask] | None = None
    ) -> None:
        self.layout, self._path, self._memory, self._choose = layout, path, memory, choose
        self.place = Place()
        self.days: set[int] = set()
        """Saved with the runs, for the owner."""
        self.held = 0
        self._in_memory: list[Run] = []
        self._on_disk: list[Head] = []
        self._is_recalled = False

    @property
    def saved_offset(self) -> int:
        return self._on_disk[-1].place.offset if self._on_disk else 0

    def check(self, descriptor: int, rewrites: int) -> None:
        """At first, and if the file is no longer the one that was read, goes to the end of the runs that fit it."""
        if self._is_recalled and self.place.checked(descriptor, rewrites) == self.place:
            return
        self.place, self.held, self._in_memory, self._on_disk = Place((), rewrites), 0, [], []
        self._is_recalled = True
        with suppress(OSError, ValueError):
            while True:
                head, _ = read_run(run_path(self._path, len(self._on_disk)), _NO_KEYS)
                if not self._covers(head, descriptor, self.place.offset, self.place.offset + 1):
                    return
                self._on_disk.append(head)
                self.place = head.place
                self.days |= head.days

    def read_on(self, descriptor: int) -> bool:
        """Takes in one more block of the file. False at its end."""
        stop, run = self._read_block(descriptor, self.place.offset, os.fstat(descriptor).st_size)
        if stop == self.place.offset:
            return False
        self.place = self.place.advanced(descriptor, stop)
        if len(run.keys):
            self.held += len(run.keys)
            while self._in_memory and len(self._in_memory[-1].keys) <= 2 * len(run.keys):
                run = joined([self._in_memory.pop(), run])
            self._in_memory.append(run)
            self._memory.note_growth(self)
        return True

    def save(self, must_let_go: bool = False) -> None:
        """Moves the keys in memory to disk. They join the last run if that is short, so that runs stay few."""
        kept, parts, begin = self._on_disk, self._in_memory, self.saved_offset
        if kept and kept[-1].count < self._memory.most_keys // 2:
            with suppress(OSError, ValueError):
                head, last = read_run(run_path(self._path, len(kept) - 1))
                if head == kept[-1]:
                    kept, parts, begin = kept[:-1], [last, *parts], head.begin
        run = joined(parts)
        lowest, highest = run.keys[[0, -1]].tolist() if len(run.keys) else (0, -1)
        head = Head(begin=begin, place=self.place, days=self.days, count=len(run.keys), lowest=lowest, highest=highest)
        if self._write(len(kept), head, run) or must_let_go:
            self._on_disk, self._in_memory, self.held = [*kept, head], [], 0

    def find(self, descriptor: int, rows: Rows) -> Mask:
        keys, size, found = keys_of(self.layout, rows), self.layout.size, np.zeros(len(rows), bool)
        order = np.argsort(keys)
        keys = keys[order]
        for run in self._runs_for(descriptor, keys) if len(keys) else ():
            firsts = np.searchsorted(run.keys, keys)
            hits = np.flatnonzero(run.keys.take(firsts, mode="clip") == keys) if len(run.keys) else firsts[:0]
            lasts = np.searchsorted(run.keys, keys[hits], side="right")
            for at, first, last in zip(order[hits].tolist(), firsts[hits].tolist(), lasts.tolist(), strict=True):
                numbers, frame = run.numbers[first:last].tolist(), rows[at].tobytes()
                found[at] = found[at] or any(os.pread(descriptor, size, number * size) == frame for number in numbers)
        return found

    def _runs_for(self, descriptor: int, keys: Keys) -> Iterator[Run]:
        yield from self._in_memory
        lowest, highest = keys[[0, -1]].tolist()
        for number, head in enumerate(self._on_disk):
            if head.lowest <= highest and lowest <= head.highest:
                yield self._from_disk(descriptor, number, head, keys)

    def _from_disk(self, descriptor: int, number: int, head: Head, keys: Keys) -> Run:
        with suppress(OSError, ValueError):
            saved, run = read_run(run_path(self._path, number), keys)
            if saved == head or self._covers(saved, descriptor, head.begin, head.place.offset):  # Another process's.
                return run
        self._memory.runs_remade += 1
        offset, parts = head.begin, []
        while (block := self._read_block(descriptor, offset, head.place.offset))[0] > offset:
            offset = block[0]
            parts.append(block[1])
        run = joined(parts)
        self._write(number, head.model_copy(update={"count": len(run.keys)}), run)
        return run

    def _covers(self, head: Head, descriptor: int, begin: int, end: int) -> bool:
        is_of_this_file = head.place.checked(descriptor, self.place.rewrites) == head.place
        return is_of_this_file and head.begin <= begin and end <= head.place.offset

    def _read_block(self, descriptor: int, offset: int, end: int) -> tuple[int, Run]:
        """Where it stopped, and the keys."""
        size = self.layout.size
        block = os.pread(descriptor, min(max(0, end - offset), _BLOCK_FRAMES * size), offset)
        rows = self.layout.rows(block[: len(block) - len(block) % size])
        stop, numbers = offset + rows.size, np.arange(offset // size, offset // size + len(rows), dtype=np.uint32)
        if self._choose and len(rows):
            rows, numbers = rows[chosen := self._choose(rows)], numbers[chosen]
        return stop, joined([Run(keys_of(self.layout, rows), numbers)] if len(rows) else [])

    def _write(self, number: int, head: Head, run: Run) -> bool:
        with suppress(OSError):
            if self._memory.may_save:
                write_run(run_path(self._path, number), head, run)
                return True
        return False
