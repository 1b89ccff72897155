"""Finds the latest frames again after a restart, to refill the duplicate window.

The frames come from the daily files themselves, so a frame that a crash lost is never taken for a duplicate.
`state/recent.json` only says where to look: for each of the last two generations of frames, the offset at
which it began in each file. Without it, the ends of the most recently written files stand in.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, NonNegativeInt

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.formats.layout import Rows
from lls_ingest.ingest.duplicates import WINDOW_FRAMES
from lls_ingest.storage.durable import give_to_directory_owner
from lls_ingest.storage.state import load_state, read_state

_BLOCK_FRAMES = 2**14


class _Bookmarks(BaseModel):
    version: Literal[1] = 1
    older: dict[str, NonNegativeInt] = {}
    newer: dict[str, NonNegativeInt] = {}


def marks_path(root: Path) -> Path:
    return root / "state" / "recent.json"


def _read_marks(path: Path) -> _Bookmarks:
    with suppress(OSError, ValueError):
        return read_state(path, _Bookmarks) or _Bookmarks()
    return _Bookmarks()


def recently_written(root: Path) -> list[str]:
    """The names of the files that the latest frames went to, whatever the clock said."""
    marks = _read_marks(marks_path(root))
    return list(marks.older | marks.newer)


class RecentFrames:
    def __init__(self, directory: ArchiveDirectory, generation_frames: int = WINDOW_FRAMES) -> None:
        self._path = marks_path(directory.root)
        self._generation_frames = generation_frames
        self._marks = _Bookmarks()
        self._newer_frames = 0
        self._is_saved = True

    def load(self, files: list[DailyFile]) -> Iterator[Rows]:
        """At least the latest generation's worth of frames, the older first. `files` has the latest written first."""
        self._marks = load_state(self._path, _Bookmarks)
        counts = {file: file.path.stat().st_size // file.layout.size for file in files}
        newer = _frames_since(self._marks.newer, counts)
        wanted = _frames_since(self._marks.newer | self._marks.older, counts)
        self._newer_frames = sum(newer.values())
        # The cap only matters if the marks are stale, as when another program has added to the files.
        spare, shortfall = 3 * self._generation_frames, self._generation_frames - sum(wanted.values())
        for file, count in counts.items():
            extra = max(0, min(shortfall, count - wanted[file]))
            wanted[file] = min(wanted[file] + extra, spare)
            newer[file] = min(newer[file], wanted[file])
            shortfall, spare = shortfall - extra, spare - wanted[file]
        for since, until in ((wanted, newer), (newer, dict.fromkeys(counts, 0))):
            for file, count in reversed(counts.items()):
                if since[file] > until[file]:
                    yield from _read_frames(file, count - since[file], count - until[file])

    def marked(self) -> list[str]:
        """The names in the marks, also if those could not be saved."""
        return list(self._marks.older | self._marks.newer)

    def count(self, frames: int) -> None:
        self._newer_frames += frames

    def before_append(self, path: Path, offset: int) -> None:
        """Marks come first, so that they are never behind the files."""
        if self._newer_frames >= self._generation_frames:
            self._marks, self._newer_frames = _Bookmarks(older=self._marks.newer), 0
        if offset < self._marks.newer.get(path.name, offset + 1):
            self._marks.newer[path.name], self._is_saved = offset, False
        if not self._is_saved:
            # Frames matter more than knowing them again: they neither wait for a sync here, nor fail with it.
            with suppress(OSError):
                self._path.parent.mkdir(exist_ok=True)
                draft = self._path.with_suffix(".part")
                draft.unlink(missing_ok=True)
                draft.write_text(self._marks.model_dump_json())
                give_to_directory_owner(draft)
                draft.replace(self._path)
                self._is_saved = True


def _frames_since(marks: dict[str, int], counts: dict[DailyFile, int]) -> dict[DailyFile, int]:
    return {
        file: max(0, count - marks[file.path.name] // file.layout.size) if file.path.name in marks else 0
        for file, count in counts.items()
    }


def _read_frames(daily: DailyFile, first: int, stop: int) -> Iterator[Rows]:
    size = daily.layout.size
    with suppress(OSError), daily.path.open("rb") as file:
        file.seek(first * size)
        for start in range(first, stop, _BLOCK_FRAMES):
            block = file.read(min(_BLOCK_FRAMES, stop - start) * size)
            yield daily.layout.rows(block[: len(block) - len(block) % size])
