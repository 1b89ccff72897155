"""Which daily files were written last. A start repairs those, and refills the duplicate window from them.

A date does not say, and asking every file for its time takes longer each year. So a clean stop leaves their names in
`state/last-written.json`, and the next start takes that note away before it writes. Without a note, as after a crash,
or if files have come or gone since, every file is asked.
"""

import os
from collections.abc import Iterable
from concurrent.futures import wait
from contextlib import suppress
from itertools import islice
from typing import Literal

from pydantic import BaseModel

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.recent import recently_written
from lls_ingest.background.threads import start_thread
from lls_ingest.formats.layout import LAYOUTS
from lls_ingest.storage.durable import give_to_directory_owner, sync_directory
from lls_ingest.storage.state import read_state

_MOST_UNMARKED_FILES = 64
"""Twice as many as the writer keeps open."""
_LATEST_DAYS = 32
"""These are asked in any case, since another program may have added to them."""
_SAVING_S = 1.0
"""A stop does not wait for a disk that hangs."""

_Subject = tuple[str, str, int, int]
"""The centre, the extension, and the directory's inode and ctime."""


class _Note(BaseModel):
    version: Literal[1] = 1
    subject: _Subject
    files: list[str]


class LastWritten:
    """For whoever holds the directory's lock."""

    def __init__(self, directory: ArchiveDirectory) -> None:
        self._directory = directory
        self._path = directory.state / "last-written.json"
        self._names: list[str] | None = None

    def files(self) -> list[DailyFile]:
        """The latest written first. The marks come before the mtimes, which a wrong clock spoils."""
        marked = set(filter(self._directory.owns_name, recently_written(self._directory.root)))
        names = self._latest_first(marked.union(self._candidates() if self._names is None else self._names))
        unmarked = [name for name in names if name not in marked]
        self._names = [name for name in names if name in marked] + unmarked[:_MOST_UNMARKED_FILES]
        return self._directory.files_named(self._names)

    def leave_note(self, written_since: Iterable[str]) -> None:
        """When all is whole and synced. The note needs no sync: losing it only costs the next start time."""
        if self._names is not None:
            names = sorted({*self._names, *written_since})
            wait([start_thread("saving state", lambda: self._write_note(names))], _SAVING_S)

    def _write_note(self, names: list[str]) -> None:
        with suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            self._path.write_text(_Note(subject=self._subject(), files=names).model_dump_json())
            give_to_directory_owner(self._path)

    def _candidates(self) -> list[str]:
        noted = self._take_note()
        most = None if noted is None else _LATEST_DAYS
        latest = (name for kind in LAYOUTS for name in islice(self._directory.own_names(kind), most))
        return [*filter(self._directory.owns_name, noted or ()), *latest]

    def _take_note(self) -> list[str] | None:
        note = None
        with suppress(OSError, ValueError):
            note = read_state(self._path, _Note)
        with suppress(OSError):
            self._path.unlink()
            sync_directory(self._path.parent)  # Or a power cut could bring it back.
            if note and note.subject == self._subject():
                return note.files
        return None

    def _subject(self) -> _Subject:
        status = self._directory.root.stat()
        return self._directory.centre, self._directory.extension, status.st_ino, status.st_ctime_ns

    def _latest_first(self, names: Iterable[str]) -> list[str]:
        root, written_at = str(self._directory.root), {}
        for name in names:
            with suppress(OSError):
                written_at[name] = os.stat(f"{root}/{name}").st_mtime_ns  # noqa: PTH116 - Cheaper for a text.
        return sorted(written_at, key=lambda name: (written_at[name], name.partition("_")[2], name), reverse=True)
