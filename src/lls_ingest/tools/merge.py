"""The union of files of frames: each frame once, in its own day's file, in the order of time.

What the target directory holds for those days is part of the union. Each file is replaced whole or not at all,
and never while the daemon has it open.
"""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile, daily_files_in
from lls_ingest.archive.durable import make_directory, replacing
from lls_ingest.archive.manifests import manifest_path, write_manifest
from lls_ingest.archive.reader import Advance, read_batches
from lls_ingest.errors import OperatorError
from lls_ingest.formats.beijing import date_of
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.filenames import DailyFileName
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.tools.any_rule import checksums_named
from lls_ingest.tools.sorting import MEMORY_BYTES, FrameSorter


@dataclass
class MergeResult:
    frames_read: int = 0
    damaged_bytes: dict[Path, int] = field(default_factory=dict)
    written: dict[Path, tuple[int, int]] = field(default_factory=dict)
    """For each file, the frames that it had before and has now."""


def evident_centre(into: Path, inputs: Sequence[Path]) -> str | None:
    """The one centre of the files in the directory or, if it has none, of the inputs."""
    for paths in ([file.path for file in daily_files_in(into)], inputs):
        centres = set()
        for path in paths:
            with suppress(ValueError):
                centres.add(DailyFileName.parse(path.name).centre)
        if centres:
            return centres.pop() if len(centres) == 1 else None
    return None


def merge(
    inputs: Sequence[Path],
    directory: ArchiveDirectory,
    checksum: str,
    advance: Advance,
    memory_bytes: int = MEMORY_BYTES,
) -> MergeResult:
    """`advance` hears of each input byte twice: read, and written."""
    make_directory(directory.root)
    result = MergeResult()
    with tempfile.TemporaryFile(dir=directory.root) as scratch:
        sorter: FrameSorter[DailyFile] = FrameSorter(scratch, memory_bytes)
        for path in inputs:
            with path.open("rb") as file:
                for batch in read_batches(file, checksums_named(checksum), advance):
                    if damaged := sum(len(piece.raw) for piece in batch.rejected):
                        result.damaged_bytes[path] = result.damaged_bytes.get(path, 0) + damaged
                    for frames, _, _ in batch.found:
                        result.frames_read += len(frames)
                        for day in np.unique(frames.day).tolist():
                            target = DailyFile.at(directory.daily_path(frames.layout.kind, date_of(day)))
                            sorter.add(target, frames.where(frames.day == day))
        targets = sorted(sorter.groups(), key=lambda each: (each.day, each.path))
        for target in targets:
            with _claimed(target):  # So that a refusal comes before the first change.
                pass
        for target in targets:
            result.written[target.path] = _rewrite(target, directory, sorter, advance)
    return result


@contextmanager
def _claimed(target: DailyFile) -> Iterator[BinaryIO | None]:
    """The file as it is, if there is one. A daemon that gets late frames for it meanwhile holds them."""
    with ExitStack() as stack:
        file = None
        with suppress(FileNotFoundError):
            file = stack.enter_context(target.path.open("r+b"))
        try:
            if file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if not os.path.samestat(os.fstat(file.fileno()), target.path.stat()):
                    raise BlockingIOError
        except BlockingIOError:
            raise OperatorError(
                f"{target.path} is being written by a running lls-ingest, which lets go of a file two minutes after "
                "its last frame. Try again then, merge into another directory, or use replay for today's frames"
            ) from None
        yield file


def _rewrite(
    target: DailyFile, directory: ArchiveDirectory, sorter: FrameSorter[DailyFile], advance: Advance
) -> tuple[int, int]:
    with _claimed(target) as old:
        before = _take_in(old, target, directory, sorter) if old else 0
        had_manifest, after = manifest_path(target.path).exists(), 0
        try:
            with replacing(target.path, must_be_new=old is None) as new:
                for rows in sorter.drain(target):
                    advance(new.write(rows.tobytes()))
                    after += len(rows)
                manifest_path(target.path).unlink(missing_ok=True)
        except FileExistsError:
            raise OperatorError(f"{target.path} was begun by another program meanwhile: merge again") from None
    if had_manifest:
        write_manifest(target, MetadataStore(directory).stations_during(target.day, target.day).stations())
    return before, after


def _take_in(old: BinaryIO, target: DailyFile, directory: ArchiveDirectory, sorter: FrameSorter[DailyFile]) -> int:
    """Its frames stay in it, whatever their checksum or date. If it holds anything else, a copy is kept."""
    count = 0
    for batch in read_batches(old, NO_CHECKSUM):
        for frames in (found.frames for found in batch.found if found.frames.layout is target.layout):
            sorter.add(target, frames)
            count += len(frames)
    if count * target.layout.size != old.tell():
        with replacing(directory.tail_copy_path(target.path, 0)) as copy:
            old.seek(0)
            shutil.copyfileobj(old, copy)
    return count
