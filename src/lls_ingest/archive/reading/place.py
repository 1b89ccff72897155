"""A place in a daily file, known by the content before it: no date, inode or mtime can be trusted to say so.

A repair can cut a file's tail, and new frames can then grow past the place. The marks show that, and how far back
the file is still the one that was read.
"""

import os
import zlib
from typing import Annotated, NamedTuple

from pydantic import Field

_MARKS_KEPT = 8
_MARK_SPACING = 2**18
_FINGERPRINT_BYTES = 4096


class Mark(NamedTuple):
    """`crc` is that of the `length` bytes before `offset`."""

    offset: Annotated[int, Field(ge=0, lt=2**62)]
    crc: int = 0
    length: Annotated[int, Field(ge=0, le=_FINGERPRINT_BYTES)] = 0

    @classmethod
    def at(cls, descriptor: int, offset: int, length: int = _FINGERPRINT_BYTES) -> "Mark":
        length = min(length, offset)
        return cls(offset, zlib.crc32(os.pread(descriptor, length, offset - length)), length)


class Place(NamedTuple):
    marks: tuple[Mark, ...] = ()
    """The latest last."""
    rewrites: int = 0
    """How often `merge` had rewritten the file by then."""

    @property
    def offset(self) -> int:
        return self.marks[-1].offset if self.marks else 0

    def checked(self, descriptor: int, rewrites: int) -> "Place":
        """As much of the place as holds in the file that is there now."""
        size = os.fstat(descriptor).st_size
        marks = [mark for mark in self.marks if mark.offset <= size and rewrites == self.rewrites]
        while marks and Mark.at(descriptor, marks[-1].offset, marks[-1].length) != marks[-1]:
            marks.pop()
        return Place(tuple(marks), rewrites)

    def advanced(self, descriptor: int, offset: int) -> "Place":
        is_close = len(self.marks) > 1 and self.marks[-1].offset - self.marks[-2].offset < _MARK_SPACING
        earlier = self.marks[:-1] if is_close else self.marks
        return self._replace(marks=(*earlier, Mark.at(descriptor, offset))[-_MARKS_KEPT:])
