"""Reads daily files, or any file of frames, in blocks and through the same framer as the daemon."""

import io
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lls_ingest.archive.directory import DailyFile
from lls_ingest.formats.checksum import Checksums, rule_named
from lls_ingest.formats.codec import decode_records, warn_of_guesses
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.layout import LAYOUTS, Table
from lls_ingest.formats.records import Record
from lls_ingest.formats.tables import DTYPES, blank_table, decode_table
from lls_ingest.formats.validation import EXPLANATIONS, FrameError
from lls_ingest.ingest.framer import Batch, Framer, Rejected, Sender
from lls_ingest.stations.time_dialects import Period, TimeReader
from lls_ingest.storage.opening import each_input, input_name
from lls_ingest.storage.unpacking import UnreadableError

Advance = Callable[[int], object]
"""Is told each time how many more bytes have been read."""
BLOCK_BYTES = 2**20
_FILE = Sender("file", "", 0)


def read_records(
    path: str | os.PathLike[str], *, checksum: str = "none", skip_damage: bool = False
) -> Iterator[Record]:
    """Yields a file's frames in order, as `Status` and `Stroke` records, in constant memory.

    The file may be compressed or a pipe, and `-` is standard input. A zip gives each of its files in turn.
    Checksums are not checked unless a rule is named, since a file may mix makers. At bytes that are not a
    good frame it raises `FrameError`, after the records before them; `skip_damage` reads on instead.
    """
    for file, member in each_input(path):
        for batch in read_batches(file, rule_named(checksum), warns=True):
            damage = None if skip_damage or not batch.rejected else batch.rejected[0]
            for offset, record in placed_records(batch):
                if damage and offset > damage.offset:
                    break
                yield record
            if damage:
                raise _damage_error(input_name(path, member), damage)


def read_array(
    path: str | os.PathLike[str], *, kind: FrameKind | None = None, checksum: str = "none", skip_damage: bool = False
) -> Table:
    """A file's frames as a NumPy structured array. The options are those of `read_records`.

    An array holds one kind of frame: name `kind` to pick one from a file that mixes both.
    """
    table, count = None, 0
    for file, member in each_input(path):
        size = os.fstat(file.fileno()).st_size if file.seekable() else 0
        for batch in read_batches(file, rule_named(checksum), warns=True):
            if batch.rejected and not skip_damage:
                raise _damage_error(input_name(path, member), batch.rejected[0])
            for frames in (found.frames for found in batch.found if kind in (None, found.frames.layout.kind)):
                if table is None:
                    table = np.zeros(size // frames.layout.size, DTYPES[frames.layout])
                if table.dtype != DTYPES[frames.layout]:
                    raise ValueError(
                        f"{path} holds status and stroke frames: choose with kind=FrameKind.STROKE or .STATUS"
                    )
                if count + len(frames) > len(table):  # Its size was not known, or it has grown.
                    table.resize(count + len(frames) + count // 8, refcheck=False)
                decode_table(frames, table[count : count + len(frames)])
                count += len(frames)
    if table is not None:
        table.resize(count, refcheck=False)
        return table
    if kind is None:
        kind = FrameKind.STROKE
        with suppress(ValueError):
            kind = DailyFile.at(Path(path)).layout.kind
    return blank_table(LAYOUTS[kind], 0)


def read_batches(
    file: BinaryIO, rule: Checksums, advance: Advance = lambda _: None, *, warns: bool = False
) -> Iterator[Batch]:
    """What the rest of the file holds. Offsets count from where reading began.

    With `warns`, a time that had to be guessed gives a Python warning. If the file cannot be unpacked to its end,
    `UnreadableError` comes after the frames before that place.
    """
    framer, times, period = Framer(rule), TimeReader(), None
    with suppress(ValueError):
        period = Period.of(DailyFile.at(Path(str(getattr(file, "name", "")))).day)
    bytes_read, at_end = 0, False
    while not at_end:
        base = bytes_read - framer.pending_bytes
        block, failure = _read_block(file)
        bytes_read += len(block)
        advance(len(block))
        framer.feed(_FILE, block)
        if at_end := not block or failure is not None:
            framer.end(_FILE)
        batch = times.read_batch(framer.take(0.0), period)
        for found in batch.found if warns else ():
            warn_of_guesses(found.frames)
        if failure:  # It tells the cause better than the frame that it has cut.
            batch = batch._replace(rejected=[r for r in batch.rejected if base + r.offset + len(r.raw) < bytes_read])
        yield batch._replace(
            found=[found._replace(offsets=found.offsets + base) for found in batch.found],
            rejected=[rejected._replace(offset=rejected.offset + base) for rejected in batch.rejected],
        )
        if failure:
            raise failure


def _read_block(file: BinaryIO) -> tuple[bytes, UnreadableError | None]:
    read = file.read1 if isinstance(file, io.BufferedReader) else file.read
    parts, room = [], BLOCK_BYTES
    try:
        while room and (part := read(room)):
            parts.append(part)
            room -= len(part)
    except UnreadableError as failure:
        return b"".join(parts), failure
    return b"".join(parts), None


def placed_records(batch: Batch, limit: int = BLOCK_BYTES) -> list[tuple[int, Record]]:
    """The batch's first records, of both kinds, in the order of their offsets."""
    placed: list[tuple[int, Record]] = []
    for frames, _, offsets in batch.found:
        records = decode_records(frames.take(range(min(limit, len(frames)))))
        placed += zip(offsets[:limit].tolist(), records, strict=True)
    return sorted(placed, key=itemgetter(0))[:limit]


def _damage_error(name: str, damage: Rejected) -> FrameError:
    message = (
        f"{name}, offset {damage.offset}: {EXPLANATIONS[damage.reason]}; "
        "pass skip_damage=True to read the good frames around it"
    )
    return FrameError(message, damage.reason, damage.offset)
