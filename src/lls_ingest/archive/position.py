"""How far a reader of the archive has come, as it is saved."""

import os
import zlib
from datetime import date
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from lls_ingest.archive.directory import DailyFile

_MARKS_KEPT = 8
_MARK_SPACING = 2**18
_FINGERPRINT_BYTES = 64


def _fingerprint(descriptor: int, offset: int) -> int:
    start = max(0, offset - _FINGERPRINT_BYTES)
    return zlib.crc32(os.pread(descriptor, offset - start, start))


class Place(BaseModel):
    """A place in one file. Each mark is an offset and a checksum of the bytes before it, the latest last.

    A repair can cut a file's tail, and new frames can then grow past the place. The marks show that, and how
    far back the file is still the one that was read.
    """

    model_config = ConfigDict(frozen=True)

    inode: int = 0
    marks: tuple[tuple[int, int], ...] = ()

    @property
    def offset(self) -> int:
        return self.marks[-1][0] if self.marks else 0

    def checked(self, descriptor: int) -> Self:
        inode = os.fstat(descriptor).st_ino
        marks = list(self.marks if inode == self.inode else ())
        while marks and _fingerprint(descriptor, marks[-1][0]) != marks[-1][1]:
            marks.pop()
        return type(self)(inode=inode, marks=tuple(marks))

    def advanced(self, offset: int, bytes_before: bytes) -> Self:
        is_close = len(self.marks) > 1 and self.marks[-1][0] - self.marks[-2][0] < _MARK_SPACING
        earlier = self.marks[:-1] if is_close else self.marks
        mark = (offset, zlib.crc32(bytes_before[-_FINGERPRINT_BYTES:]))
        return type(self)(inode=self.inode, marks=(*earlier, mark)[-_MARKS_KEPT:])

    @classmethod
    def at_end_of(cls, daily: DailyFile) -> Self:
        with daily.path.open("rb") as file:
            status = os.fstat(file.fileno())
            end = status.st_size - status.st_size % daily.layout.size
            return cls(inode=status.st_ino, marks=((end, _fingerprint(file.fileno(), end)),))

    def bytes_behind(self, status: os.stat_result) -> int:
        is_same = status.st_ino == self.inode and status.st_size >= self.offset
        return status.st_size - self.offset if is_same else status.st_size


class Position(BaseModel):
    version: Literal[1] = 1
    first_day: date
    """Earlier files are no longer looked at."""
    files: dict[str, Place] = {}


def read_position(path: Path) -> Position | None:
    """Raises `ValueError` for a file that is no position: starting afresh would skip frames in silence."""
    try:
        return Position.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return None
    except ValidationError:
        raise ValueError(f"{path} is not a reader's position: remove it to start again from today") from None


def has_passed(path: Path, daily: DailyFile) -> bool:
    """Whether the reader with that position file is done with the daily file."""
    if not (position := read_position(path)):
        return False
    place = position.files.get(daily.path.name, Place())
    return daily.day < position.first_day or place.bytes_behind(daily.path.stat()) < daily.layout.size
