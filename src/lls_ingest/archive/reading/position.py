"""How far a reader has come in every daily file, as it is saved.

The first line has all places, and each later line those that have moved since, so a save costs the same however
many years the archive holds. A later line that is damaged is passed over: the reader then repeats, and skips nothing.
"""

import os
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from lls_ingest.archive.reading.place import Mark, Place
from lls_ingest.storage.durable import replacing

Places = dict[str, Place]
_LEAST_ROOM_FOR_CHANGES = 2**14
_VERSION_1_FINGERPRINT_BYTES = 64


class _Line(BaseModel):
    version: Literal[2] = 2
    files: Places


class _PlaceVersion1(BaseModel):
    marks: tuple[tuple[Annotated[int, Field(ge=0, lt=2**62)], int], ...] = ()


class _Version1(BaseModel):
    version: Literal[1]
    first_day: date
    files: dict[str, _PlaceVersion1] = {}


_FIRST_LINE: TypeAdapter[_Line | _Version1] = TypeAdapter(Annotated[_Line | _Version1, Field(discriminator="version")])


class Position(NamedTuple):
    places: Places
    """A file that is not among them is read from its start."""
    first_day: date | None = None
    """In version 1, the reader was done with all earlier files, and kept no place in them."""


def read_position(path: Path) -> Position | None:
    """Raises `ValueError` for a file that is no position: starting afresh would skip frames in silence."""
    if not path.exists():
        return None
    try:
        first, *later = (path.read_bytes() if path.is_file() else b"").split(b"\n")
        saved = _FIRST_LINE.validate_json(first)
    except ValidationError:
        raise ValueError(f"{path} is not a reader's position: remove it to start again from today") from None
    if isinstance(saved, _Version1):
        return Position({name: _from_version_1(place) for name, place in saved.files.items()}, saved.first_day)
    for line in later:
        with suppress(ValidationError):
            saved.files |= _Line.model_validate_json(line).files
    return Position(saved.files)


def _from_version_1(place: _PlaceVersion1) -> Place:
    return Place(tuple(Mark(offset, crc, min(offset, _VERSION_1_FINGERPRINT_BYTES)) for offset, crc in place.marks))


class PositionFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._room_bytes = 0
        """For later lines, before the file is written anew."""

    def save(self, places: Places, moved: set[str]) -> None:
        line = _encode({name: places[name] for name in moved if name in places})
        room_bytes, self._room_bytes = self._room_bytes - len(line), 0  # A failure may leave half a line.
        if room_bytes < 0 or not self._append(line):
            with replacing(self._path) as file:
                room_bytes = max(file.write(_encode(places)), _LEAST_ROOM_FOR_CHANGES)
        self._room_bytes = room_bytes

    def _append(self, line: bytes) -> bool:
        with suppress(FileNotFoundError), self._path.open("r+b") as file:
            file.seek(0, os.SEEK_END)
            file.write(line)
            file.flush()
            os.fdatasync(file.fileno())
            return True
        return False


def _encode(places: Places) -> bytes:
    return _Line.model_construct(files=places).model_dump_json().encode() + b"\n"
