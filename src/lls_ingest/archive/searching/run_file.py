"""A run of keys on disk: a line of JSON, a table of the pages, a CRC of those two, and the pages.

It is a cache. Whatever is read is checked, since a key that is missed lets a duplicate through.
The runs of one daily file are named `NAME`, `NAME.1`, `NAME.2` and so on.
"""

import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Annotated, BinaryIO, Literal

import numpy as np
from pydantic import BaseModel, Field

from lls_ingest.archive.reading.place import Place
from lls_ingest.archive.searching.keys import Keys, Run
from lls_ingest.storage.durable import replacing

_PAGE_KEYS = 1024
_ENTRY = np.dtype([("key", "<u8"), ("number", "<u4")])
_PAGE = np.dtype([("first", "<u8"), ("last", "<u8"), ("crc", "<u4")])
_CRC_BYTES = 4
_LONGEST_HEAD = 2**20


class Head(BaseModel):
    """The run has the keys of the frames from the offset `begin` up to `place`."""

    version: Literal[2] = 2
    begin: int
    place: Place
    days: set[int]
    """Those of the strays up to `place`."""
    count: Annotated[int, Field(ge=0, lt=2**32)]
    lowest: int
    highest: int


class _Days(BaseModel):
    version: Literal[1, 2]
    days: set[int]


def run_path(first: Path, number: int) -> Path:
    return first.with_name(f"{first.name}.{number}") if number else first


def saved_days(first: Path) -> set[int]:
    """The days of a file's strays, as far as they were saved."""
    days: set[int] = set()
    with suppress(OSError, ValueError):
        for number in count():
            with _opened(run_path(first, number)) as file:
                days |= _Days.model_validate_json(file.readline(_LONGEST_HEAD)).days
    return days


def remove_all_but_latest(folder: Path, files: int) -> None:
    """Leaves the runs of as many daily files, those written to last."""
    with suppress(OSError):
        paths = sorted(folder.glob("[!.]*"), key=lambda path: path.stat().st_mtime_ns, reverse=True)
        kept = list(dict.fromkeys(path.name.partition(".bin")[0] for path in paths))[:files]
        for path in paths:
            if path.name.partition(".bin")[0] not in kept:
                path.unlink()


def write_run(path: Path, head: Head, run: Run) -> None:
    entries = np.empty(len(run.keys), _ENTRY)
    entries["key"], entries["number"] = run
    pages = [entries[at : at + _PAGE_KEYS] for at in range(0, len(entries), _PAGE_KEYS)]
    table = np.array([(page["key"][0], page["key"][-1], zlib.crc32(page.tobytes())) for page in pages], _PAGE)
    start = head.model_dump_json().encode() + b"\n" + table.tobytes()
    with replacing(path) as file:
        file.writelines([start, _crc(start), entries.data])


def read_run(path: Path, wanted: Keys | None = None) -> tuple[Head, Run]:
    """All of it, or the pages that may hold the sorted keys `wanted`. Raises `OSError` or `ValueError`."""
    with _opened(path) as file:
        head = Head.model_validate_json(line := file.readline(_LONGEST_HEAD))
        table = file.read(-(-head.count // _PAGE_KEYS) * _PAGE.itemsize)
        if file.read(_CRC_BYTES) != _crc(line + table):
            raise ValueError(f"{path} is damaged")
        entries = np.frombuffer(b"".join(_pages(file, table, wanted)), _ENTRY)
    return head, Run(entries["key"].copy(), entries["number"].copy())


def _pages(file: BinaryIO, table: bytes, wanted: Keys | None) -> Iterator[bytes]:
    pages, start, size = np.frombuffer(table, _PAGE), file.tell(), _PAGE_KEYS * _ENTRY.itemsize
    numbers = np.arange(len(pages))
    if wanted is not None:
        numbers = numbers[np.searchsorted(wanted, pages["first"]) < np.searchsorted(wanted, pages["last"], "right")]
    for number, crc in zip(numbers.tolist(), pages["crc"][numbers].tolist(), strict=True):
        file.seek(start + number * size)
        if zlib.crc32(page := file.read(size)) != crc:
            raise ValueError(f"{file.name} is damaged")
        yield page


def _opened(path: Path) -> BinaryIO:
    if not path.is_file():  # Opening a FIFO would wait for a writer.
        raise FileNotFoundError(path)
    return path.open("rb")


def _crc(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CRC_BYTES, "little")
