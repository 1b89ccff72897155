"""A closed daily file's manifest: `manifests/NAME.json`."""

import hashlib
import itertools
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, Literal

from pydantic import BaseModel, ValidationError

from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.reading.reader import BLOCK_BYTES, read_batches
from lls_ingest.archive.reading.summary import TimeSpan
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.stations.locator import Locator, Station
from lls_ingest.storage.durable import write_whole

FOLDER = "manifests"


class Manifest(BaseModel):
    version: Literal[1] = 1
    file: str
    bytes: int
    sha256: str
    frames: int
    stations: list[str]
    first_time: str | None
    last_time: str | None


def manifest_path(path: Path) -> Path:
    return path.parent / FOLDER / f"{path.name}.json"


def read_manifest(path: Path) -> Manifest | None:
    """That of the daily file at `path`, or `None`. Raises `ValueError` if there is one that cannot be read."""
    try:
        return Manifest.model_validate_json(manifest_path(path).read_bytes())
    except FileNotFoundError:
        return None
    except ValidationError as error:
        raise ValueError(f"{manifest_path(path)} is not a manifest: {error.errors()[0]['msg']}") from None


def earlier_manifest_paths(path: Path) -> Iterator[Path]:
    """The names under which manifests of that daily file are set aside, without end."""
    manifest = manifest_path(path)
    return (manifest.with_name(f"{manifest.name}.earlier.{number}") for number in itertools.count(1))


def manifests_of(path: Path) -> list[Manifest]:
    """All readable ones that a daily file has had, the latest last."""
    found = []
    for each in (*itertools.takewhile(Path.exists, earlier_manifest_paths(path)), manifest_path(path)):
        with suppress(FileNotFoundError, ValidationError):
            found.append(Manifest.model_validate_json(each.read_bytes()))
    return found


def write_manifest(daily: DailyFile, registered: list[Station]) -> Manifest:
    """Describes the file as it is now, after making sure that this much is on disk."""
    locator, span, seen, count = Locator(registered), TimeSpan(), set(), 0
    with daily.path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        os.fsync(file.fileno())
        for batch in read_batches(file, NO_CHECKSUM):
            for frames, _, offsets in batch.found:
                if len(frames := frames.where(offsets + frames.layout.size <= size)):
                    count += len(frames)
                    span.add(frames)
                    seen.update(locator.locate(frames).tolist())
        manifest = Manifest(
            file=daily.path.name,
            bytes=size,
            sha256=sha256_of_start(file, size),
            frames=count,
            stations=sorted(locator.stations[index].id for index in seen if index >= 0),
            first_time=span.earliest.time_iso if span.earliest else None,
            last_time=span.latest.time_iso if span.latest else None,
        )
    write_whole(manifest_path(daily.path), manifest.model_dump_json(indent=2).encode() + b"\n")
    return manifest


def vouches_for(manifest: Manifest, path: Path) -> bool:
    """Whether the file still begins with what the manifest describes. It may have grown."""
    with path.open("rb") as file:
        return sha256_of_start(file, manifest.bytes) == manifest.sha256


def sha256_of_start(file: BinaryIO, size: int) -> str:
    file.seek(0)
    digest = hashlib.sha256()
    while size > 0 and (block := file.read(min(size, BLOCK_BYTES))):
        digest.update(block)
        size -= len(block)
    return digest.hexdigest()
