"""Makes a daily file whole again after a crash, by what its end contains.

A frame is judged by its first three bytes and its last, never by its checksum or values: frames stored under
another rule, or by another program, are good frames. Nothing is cut before a copy is safe in quarantine.
"""

import fcntl
import io
import os
import shutil
from pathlib import Path
from typing import BinaryIO

import structlog

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.reading.reader import read_batches
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.layout import Layout
from lls_ingest.storage.durable import replacing, sync_directory

log = structlog.get_logger()

_BLOCK_FRAMES = 2**15


def repair_tail(daily: DailyFile, directory: ArchiveDirectory) -> None:
    """Leaves the file missing, or ending in whole frames. Raises `OSError` if that cannot be done now."""
    path = daily.path
    if not path.is_file():
        return
    with path.open("rb") as file:
        _lock(file, path)
        size = file.seek(0, io.SEEK_END)
        good = _start_of_damage(file, daily.layout, size)
        if good < size:
            copy = directory.keep_tail(file, good)
            salvaged = _salvage(file, daily.layout, good)
            try:
                _replace_tail(file, path, good, salvaged)
            except OSError:
                if path.stat().st_size == size:  # Or each new try would leave another copy.
                    copy.unlink()
                raise
            log.warning(
                "file_repaired",
                file=str(path),
                offset=good,
                bytes_removed=size - good - len(salvaged),
                frames_salvaged=len(salvaged) // daily.layout.size,
                copy=str(copy),
            )
    if not path.stat().st_size:
        path.unlink()
        sync_directory(path.parent)


def _lock(file: BinaryIO, path: Path) -> None:
    """Never under a merge, which would then put its file in the place of the repaired one."""
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise OSError("another program has locked it") from None
    if not os.path.samestat(os.fstat(file.fileno()), path.stat()):
        raise OSError("replaced while it was being opened")


def _start_of_damage(file: BinaryIO, layout: Layout, size: int) -> int:
    """Goes back from the end until a whole block is sound: a power cut leaves holes between frames."""
    damage = stop = size - size % layout.size
    while stop:
        start = max(0, stop - _BLOCK_FRAMES * layout.size)
        file.seek(start)
        framed = layout.is_framed(layout.rows(file.read(stop - start)))
        if framed.all():
            break
        damage, stop = start + int(framed.argmin()) * layout.size, start
    return damage


def _salvage(file: BinaryIO, layout: Layout, offset: int) -> bytes:
    file.seek(offset)
    return b"".join(
        frames.rows.tobytes()
        for batch in read_batches(file, NO_CHECKSUM)
        for frames, _, _ in batch.found
        if frames.layout is layout
    )


def _replace_tail(file: BinaryIO, path: Path, good: int, salvaged: bytes) -> None:
    if not salvaged:
        with path.open("r+b") as same:
            same.truncate(good)
            os.fsync(same.fileno())
        return
    # In a new file, so that a second crash cannot fall between cutting the frames and putting them back.
    with replacing(path) as new:
        file.seek(0)
        shutil.copyfileobj(file, new)
        new.seek(good)
        new.truncate()
        new.write(salvaged)
