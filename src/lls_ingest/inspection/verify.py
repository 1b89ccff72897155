"""Checks files against the standard and against their manifests."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

from lls_ingest.archive.closing import manifests
from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.reading.reader import Advance, read_batches
from lls_ingest.dialects.inference import checksums_named
from lls_ingest.formats.filenames import MetadataFileName
from lls_ingest.formats.validation import EXPLANATIONS
from lls_ingest.metadata.document import Refusal
from lls_ingest.metadata.reading import read_document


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
    present = {file for file in path.glob("UPAR-LLS-*") if file.suffix in (".bin", ".xml")}
    return sorted(present | {path / file.stem for file in path.glob(f"{manifests.FOLDER}/*.bin.json")})


class Verifier:
    def __init__(self, checksum: str, advance: Advance) -> None:
        self.frames = 0
        self.manifests = 0
        self._checksum = checksum
        self._advance = advance

    def faults_in(self, path: Path) -> Iterator[Fault]:
        try:
            yield from self._metadata_faults(path) if path.suffix == ".xml" else self._daily_faults(path)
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
        layout = None
        try:
            layout = DailyFile.at(path).layout
        except ValueError as error:
            yield Fault(path, str(error))
        with path.open("rb") as file:
            if not os.fstat(file.fileno()).st_size:
                yield Fault(path, "the file is empty, and the standard asks for at least one frame", 0)
            for batch in read_batches(file, checksums_named(self._checksum), self._advance):
                faults = [
                    (each.offset, f"{EXPLANATIONS[each.reason]} ({len(each.raw):,} bytes)") for each in batch.rejected
                ]
                for frames, _, offsets in batch.found:
                    self.frames += len(frames)
                    if layout and frames.layout is not layout:
                        problem = f"a {frames.layout.kind.name.lower()} frame does not belong in this file"
                        faults += [(offset, problem) for offset in offsets.tolist()]
                yield from (Fault(path, problem, offset) for offset, problem in sorted(faults))
            yield from self._manifest_faults(path, file)

    def _manifest_faults(self, path: Path, file: BinaryIO) -> Iterator[Fault]:
        try:
            manifest = manifests.read_manifest(path)
        except ValueError as error:
            yield Fault(path, str(error))
            return
        if not manifest:
            return
        self.manifests += 1
        if (size := os.fstat(file.fileno()).st_size) < manifest.bytes:
            yield Fault(path, f"the file ends here, and its manifest says {manifest.bytes:,} bytes", size)
        elif manifests.sha256_of_start(file, manifest.bytes) != manifest.sha256:
            yield Fault(path, "the content is not what the manifest's SHA-256 vouches for")
        elif size > manifest.bytes:
            yield Fault(path, "the rest is not in the manifest; after late frames the daemon renews it", manifest.bytes)
