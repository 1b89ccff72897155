"""Checks files against the standard and against their manifests."""

import hashlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from lls_ingest.archive.closing import manifests
from lls_ingest.archive.directory import COMPRESSED_SUFFIXES, DailyFile, plain_name
from lls_ingest.archive.reading.reader import Advance, read_batches
from lls_ingest.dialects.inference import checksums_named
from lls_ingest.formats.filenames import MetadataFileName
from lls_ingest.formats.validation import EXPLANATIONS
from lls_ingest.metadata.document import Refusal
from lls_ingest.metadata.reading import read_document
from lls_ingest.storage.opening import each_input, input_name
from lls_ingest.storage.unpacking import UnreadableError


class Fault(NamedTuple):
    path: Path
    problem: str
    offset: int | None = None

    def __str__(self) -> str:
        return f"{self.path}{'' if self.offset is None else f', offset {self.offset}'}: {self.problem}"


def files_under(path: Path) -> list[Path]:
    """The standard's files in a directory, and those that only a manifest still speaks of."""
    if not path.is_dir():
        return [path]
    present = {file for file in path.glob("UPAR-LLS-*") if _is_frames(file.name) or file.suffix == ".xml"}
    vouched = {file.stem for file in path.glob(f"{manifests.FOLDER}/*.bin.json")}
    return sorted(present | {path / name for name in vouched - {plain_name(file.name) for file in present}})


def _is_frames(name: str) -> bool:
    return plain_name(name).endswith(".bin") and ".xml." not in name


def passed_over_under(path: Path) -> list[Path]:
    """The other files in a directory that may hold the standard's data."""
    others = set(path.iterdir()) - set(files_under(path)) if path.is_dir() else ()
    return sorted(
        file
        for file in others
        if file.name.startswith("UPAR-LLS-") or file.suffix.lower() in (".bin", *COMPRESSED_SUFFIXES)
    )


class _Digests(io.RawIOBase):
    """Reads a stream, and notes the SHA-256 of its start at each of the given sizes."""

    def __init__(self, stream: io.BufferedReader, name: str, sizes: set[int]) -> None:
        self.name = name
        self.size = 0
        self.at: dict[int, str] = {}
        self._stream, self._sizes, self._digest = stream, sizes, hashlib.sha256()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]  # BufferedReader gives no other kind.
        if self.size in self._sizes:
            self.at[self.size] = self._digest.hexdigest()
        ahead = [size - self.size for size in self._sizes if size > self.size]
        data = self._stream.read1(min([len(buffer), *ahead]))
        if ahead:
            self._digest.update(data)
        self.size += len(data)
        buffer[: len(data)] = data
        return len(data)


class Verifier:
    def __init__(self, checksum: str, advance: Advance) -> None:
        self.frames = 0
        self.manifests = 0
        self.passed_over: list[Path] = []
        self._checksum = checksum
        self._advance = advance

    def faults_in(self, path: Path) -> Iterator[Fault]:
        try:
            yield from self._metadata_faults(path) if path.suffix == ".xml" else self._daily_faults(path)
        except UnreadableError as error:
            yield Fault(Path(error.name), f"it {error.cause}")
        except FileNotFoundError:
            yield Fault(path, "the file is missing, but has a manifest")
        except OSError as error:
            yield Fault(path, f"cannot be read: {error.strerror}")

    def _metadata_faults(self, path: Path) -> Iterator[Fault]:
        try:
            records = [entry.record for entry in read_document(path, "metadata").entries]
            name = MetadataFileName.parse(path.name)
        except (Refusal, ValueError) as error:
            yield from (Fault(path, line.removeprefix("metadata").lstrip(",: ")) for line in str(error).splitlines())
            return
        for stranger in sorted({record.station_id for record in records} - {name.station_id}):
            yield Fault(path, f"it holds a record of station {stranger}")

    def _daily_faults(self, path: Path) -> Iterator[Fault]:
        for stream, member in each_input(path):
            shown = Path(input_name(path, member))
            if member and ({".json", ".jsonl", ".xml"} & set(shown.suffixes)):
                self.passed_over.append(shown)
                continue
            daily = None
            try:
                daily = DailyFile.at(shown if shown.name.startswith("UPAR-LLS-") else path)
            except ValueError as error:
                if path.is_file() and not path.is_relative_to("/dev"):  # A pipe has no name to be wrong.
                    yield Fault(shown, str(error))
            plain = path.parent / plain_name((daily.path if daily else path).name)
            known = manifests.manifests_of(plain)
            content = _Digests(stream, str(shown), {each.bytes for each in known})
            yield from self._frame_faults(shown, io.BufferedReader(content), daily)
            if not content.size:
                yield Fault(shown, "the file is empty, and the standard asks for at least one frame", 0)
            try:
                manifest = _manifest_for(path, plain, known, content)
            except ValueError as error:
                yield Fault(shown, str(error))
            else:
                yield from self._manifest_faults(shown, manifest, content) if manifest else ()

    def _frame_faults(self, path: Path, file: BinaryIO, daily: DailyFile | None) -> Iterator[Fault]:
        for batch in read_batches(file, checksums_named(self._checksum), self._advance):
            faults = [
                (each.offset, f"{EXPLANATIONS[each.reason]} ({len(each.raw):,} bytes)") for each in batch.rejected
            ]
            for frames, _, offsets in batch.found:
                self.frames += len(frames)
                if daily and frames.layout is not daily.layout:
                    problem = f"a {frames.layout.kind.name.lower()} frame does not belong in this file"
                    faults += [(offset, problem) for offset in offsets.tolist()]
            yield from (Fault(path, problem, offset) for offset, problem in sorted(faults))

    def _manifest_faults(self, path: Path, manifest: manifests.Manifest, content: _Digests) -> Iterator[Fault]:
        self.manifests += 1
        if content.size < manifest.bytes:
            yield Fault(path, f"the file ends here, and its manifest says {manifest.bytes:,} bytes", content.size)
        elif content.at.get(manifest.bytes) != manifest.sha256:
            yield Fault(path, "the content is not what the manifest's SHA-256 vouches for")
        elif content.size > manifest.bytes:
            yield Fault(path, "the rest is not in the manifest; after late frames the daemon renews it", manifest.bytes)


def _manifest_for(
    path: Path, plain: Path, known: list[manifests.Manifest], content: _Digests
) -> manifests.Manifest | None:
    """A compressed file's may have been set aside, when late frames began a new file under the plain name."""
    if path == plain:
        return manifests.read_manifest(plain)
    if fitting := [each for each in known if content.at.get(each.bytes) == each.sha256]:
        return max(fitting, key=lambda each: each.bytes)
    current = manifests.read_manifest(plain)
    if current and not plain.exists():
        return current
    return next((each for each in reversed(known) if each != current), None)
