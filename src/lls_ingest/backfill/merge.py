"""The union of files of frames: each frame once in the archive, filed by the daemon's rule, in the order of time.

A file is replaced whole or not at all, never while the daemon has it open, and only if it gains frames or is damaged.
A compressed day is never changed: the frames that it lacks go into the plain file beside it.
"""

import fcntl
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

import numpy as np

from lls_ingest.archive.closing.manifests import manifest_path, read_manifest, vouches_for, write_manifest
from lls_ingest.archive.closing.reopening import ClosedFiles, set_manifest_aside
from lls_ingest.archive.directory import ArchiveDirectory, DailyFile, compressed_files_of, plain_name, stored_files_in
from lls_ingest.archive.reading.reader import Advance, read_batches
from lls_ingest.archive.searching.index import ArchiveIndex
from lls_ingest.backfill.sorting import MEMORY_BYTES, FrameSorter
from lls_ingest.dialects.inference import checksums_named
from lls_ingest.errors import OperatorError
from lls_ingest.formats.beijing import date_of
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.filenames import DailyFileName
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Integers
from lls_ingest.ingest.days import DayRule
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.storage.durable import make_directory, replacing
from lls_ingest.storage.name_log import rewritten_files
from lls_ingest.storage.opening import each_input, input_name
from lls_ingest.storage.unpacking import UnreadableError


@dataclass
class MergeResult:
    frames_read: int = 0
    damaged_bytes: dict[Path, int] = field(default_factory=dict)
    written: dict[Path, tuple[int, int]] = field(default_factory=dict)
    """For each file, the frames that it had before and has now."""
    damage_found: dict[Path, str] = field(default_factory=dict)
    """What was wrong with a file of the archive, and where its copy is."""
    unread: list[str] = field(default_factory=list)
    """Why an input, or a compressed day of the archive, was not read to its end."""
    compressed: list[Path] = field(default_factory=list)
    """The archive's compressed files of these days. What they hold was not written again."""


def evident_centre(into: Path, inputs: Sequence[Path]) -> str | None:
    """The one centre of the files in the directory or, if it has none, of the inputs."""
    for paths in ([file.path for file in stored_files_in(into)], inputs):
        centres = set()
        for path in paths:
            with suppress(ValueError):
                centres.add(DailyFileName.parse(plain_name(path.name)).centre)
        if centres:
            return centres.pop() if len(centres) == 1 else None
    return None


def merge(
    inputs: Sequence[Path],
    directory: ArchiveDirectory,
    checksum: str,
    day_rule: DayRule,
    advance: Advance,
    memory_bytes: int = MEMORY_BYTES,
) -> MergeResult:
    """`advance` hears of each input byte twice: read, and written."""
    make_directory(directory.root)
    directory.clear_drafts()
    with tempfile.TemporaryFile(dir=directory.root) as scratch:
        merger = _Merger(directory, FrameSorter(scratch, memory_bytes), advance)
        for path in inputs:
            merger.read(path, checksum, day_rule)
        merger.write()
    return merger.result


class _Merger:
    def __init__(self, directory: ArchiveDirectory, sorter: FrameSorter[DailyFile], advance: Advance) -> None:
        self.result = MergeResult()
        self._directory = directory
        self._sorter = sorter
        self._advance = advance
        self._index = ArchiveIndex(directory, warn=self.result.unread.append)
        self._targets: set[DailyFile] = set()

    def read(self, path: Path, checksum: str, day_rule: DayRule) -> None:
        try:
            for file, member in each_input(path):
                self._read_file(file, Path(input_name(path, member)), checksum, day_rule)
        except UnreadableError as error:
            self.result.unread.append(str(error))

    def _read_file(self, file: BinaryIO, path: Path, checksum: str, day_rule: DayRule) -> None:
        filed_on = None
        with suppress(ValueError):
            filed_on = DailyFile.at(path).day
        for batch in read_batches(file, checksums_named(checksum), self._advance, warns=True):
            if damaged := sum(len(piece.raw) for piece in batch.rejected):
                self.result.damaged_bytes[path] = self.result.damaged_bytes.get(path, 0) + damaged
            for frames, _, _ in batch.found:
                self.result.frames_read += len(frames)
                # A capture does not say when its frames arrived, so their own time has to stand for that.
                self._add(frames, day_rule.place_again(frames, filed_on) if filed_on else frames.day)

    def write(self) -> None:
        gaining = self._sorter.groups()
        for target in gaining:
            with _claimed(target):  # So that a refusal comes before the first change.
                pass
        for target in sorted(self._targets, key=lambda each: (each.day, each.path)):
            self.result.compressed += compressed_files_of(target.path)
            if target in gaining:
                self._rewrite(target, gains=True)
            elif target.path.exists():
                self.result.written[target.path] = (target.path.stat().st_size // target.layout.size,) * 2
                with suppress(_RefusedError, PermissionError):  # We only wanted to look for damage.
                    self._rewrite(target, gains=False)

    def _add(self, frames: Frames, days: Integers) -> None:
        is_new = ~self._index.knows(frames.layout, frames.rows)
        for day in np.unique(days).tolist():
            self._targets.add(target := DailyFile.at(self._directory.daily_path(frames.layout.kind, date_of(day))))
            if (chosen := is_new & (days == day)).any():
                self._sorter.add(target, frames.where(chosen))

    def _rewrite(self, target: DailyFile, gains: bool) -> None:
        path, history = target.path, ClosedFiles(self._directory)
        with _claimed(target) as old, ExitStack() as locks:
            before, damage = _examine(old, target) if old else (0, None)
            if not gains and not damage:
                return
            had_manifest, earlier = manifest_path(path).exists(), None
            if is_begun_again := not old and history.had_earlier_file(path):
                with suppress(ValueError):
                    earlier = read_manifest(path)
            if old and damage:
                self.result.damage_found[path] = f"{damage}. It is kept as {self._directory.keep_tail(old, 0)}"
            for frames in _frames_in(old, target) if old else ():
                self._sorter.add(target, frames)
            after = self._replace(target, must_be_new=old is None, keeps_manifest=bool(damage) or not old, locks=locks)
        self.result.written[path] = before, after
        if is_begun_again and after and (compressed_files_of(path) or not (earlier and after >= earlier.frames)):
            history.begun_again.add(path.name)
            if not compressed_files_of(path):
                self.result.damage_found[path] = "an earlier file of this day was moved away: merge that in too"
        if had_manifest and after:
            write_manifest(target, MetadataStore(self._directory).stations_during(target.day, target.day).stations())

    def _replace(self, target: DailyFile, must_be_new: bool, keeps_manifest: bool, locks: ExitStack) -> int:
        """Returns how many frames the file has now."""
        path, count = target.path, 0
        try:
            with replacing(path, must_be_new=must_be_new) as new:
                locks.callback(os.close, os.dup(new.fileno()))  # The draft's lock, until the daemon can know of it.
                for rows in self._sorter.drain(target) if target in self._sorter.groups() else ():
                    # Asked again, since the daemon or this merge may have put them in another file meanwhile.
                    kept = rows[~self._index.knows(target.layout, rows) | self._index.is_in(target, rows)]
                    self._advance(new.write(kept.tobytes()))
                    count += len(kept)
                if not count:
                    raise _NothingLeftError
                if keeps_manifest:
                    set_manifest_aside(path)
                manifest_path(path).unlink(missing_ok=True)
        except FileExistsError:
            raise OperatorError(f"{path} was begun by another program meanwhile: merge again") from None
        except _NothingLeftError:  # The standard allows no empty file.
            return 0
        rewritten_files(self._directory.root).add(path.name)
        self._index.note_append(path)
        return count


class _NothingLeftError(Exception):
    """Every frame has turned out to be in another file."""


class _RefusedError(OperatorError):
    """The file is not ours to replace just now."""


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
            raise _RefusedError(
                f"{target.path} is being written by a running lls-ingest, which lets go of a file two minutes after "
                "its last frame. Try again then, merge into another directory, or use replay for today's frames"
            ) from None
        if file and os.geteuid() not in (0, os.fstat(file.fileno()).st_uid):
            raise _RefusedError(f"{target.path} is another user's, and would become yours: merge as its owner or root")
        yield file


def _frames_in(file: BinaryIO, target: DailyFile) -> Iterator[Frames]:
    """They stay in it, whatever their checksum or date."""
    file.seek(0)
    for batch in read_batches(file, NO_CHECKSUM):
        yield from (found.frames for found in batch.found if found.frames.layout is target.layout)


def _examine(file: BinaryIO, target: DailyFile) -> tuple[int, str | None]:
    """How many frames it holds, and what is wrong with it."""
    count = sum(map(len, _frames_in(file, target)))
    problems = [f"{rest:,} of its bytes were no frames"] if (rest := file.tell() - count * target.layout.size) else []
    try:
        if (manifest := read_manifest(target.path)) and not vouches_for(manifest, target.path):
            problems.append(f"it was no longer the {manifest.frames:,} frames that its manifest vouched for")
    except ValueError:
        problems.append("its manifest could not be read")
    return count, ", and ".join(problems) or None
