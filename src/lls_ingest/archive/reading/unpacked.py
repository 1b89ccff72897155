"""Lets a follower read a compressed day at any offset, as it reads a plain one."""

import os
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.reading.place import Mark
from lls_ingest.storage.opening import open_input
from lls_ingest.storage.unpacking import UnreadableError, chunks


class UnpackedDay:
    """The content of one compressed file at a time, in a temporary file that has no name."""

    def __init__(self) -> None:
        self.problem: str | None = None
        """Why the content is not complete, if it is not."""
        self._held: tuple[tuple[Path, int, int], BinaryIO] | None = None

    def content_of(self, daily: DailyFile) -> BinaryIO:
        status = daily.path.stat()
        signs = daily.path, status.st_size, status.st_mtime_ns
        if not self._held or self._held[0] != signs:
            self.close()
            self._held = signs, self._unpack(daily.path)
        return self._held[1]

    def is_copy_of_plain(self, daily: DailyFile) -> bool:
        """Whether the plain file beside it has all of it, as while it is being compressed."""
        content = self.content_of(daily).fileno()
        size = os.fstat(content).st_size
        with suppress(FileNotFoundError), daily.plain_path.open("rb") as plain:
            if not size:  # Nothing to compare, but late frames are newer than the compressed file.
                return os.fstat(plain.fileno()).st_mtime_ns <= daily.path.stat().st_mtime_ns
            return Mark.at(plain.fileno(), size) == Mark.at(content, size)
        return False

    def close(self) -> None:
        if self._held:
            self._held[1].close()
        self._held = None

    def _unpack(self, path: Path) -> BinaryIO:
        self.problem = None
        with ExitStack() as on_failure:
            copy = on_failure.enter_context(tempfile.TemporaryFile())
            try:
                with open_input(path) as stream:
                    copy.writelines(chunks(stream))
            except UnreadableError as error:
                self.problem = str(error)
            copy.flush()
            on_failure.pop_all()
        return copy
