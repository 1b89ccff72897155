"""The files that were read to their end and held no strays, so that a start need not open them all again.

It is a cache in `state/without-strays.json`. A file counts only while its size, mtime and inode are those of then.
"""

from contextlib import suppress
from typing import Literal

from pydantic import BaseModel

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.reading.watch import ArchiveWatch, Signs
from lls_ingest.storage.state import read_state, save_state

_WORTH_SAVING_FILES = 16


class _Saved(BaseModel):
    version: Literal[1] = 1
    files: dict[str, Signs] = {}


class FilesWithoutStrays:
    def __init__(self, directory: ArchiveDirectory, watch: ArchiveWatch) -> None:
        self._path, self._watch = directory.state / "without-strays.json", watch
        self._files: dict[str, Signs] = {}
        self._unsaved = 0

    def others_among(self, names: list[str]) -> list[str]:
        """At the start: the files that have to be read."""
        with suppress(ValueError):
            saved = (read_state(self._path, _Saved) or _Saved()).files
            self._files = {name: signs for name, signs in saved.items() if signs == self._watch.signs(name)}
        return [name for name in names if name not in self._files]

    def add(self, name: str) -> None:
        if signs := self._watch.signs(name):
            self._unsaved += name not in self._files
            self._files[name] = signs

    def save(self) -> None:
        if self._unsaved >= _WORTH_SAVING_FILES:
            with suppress(OSError):
                save_state(self._path, _Saved.model_construct(files=self._files))
                self._unsaved = 0
