"""How a command hands frames to a running daemon, which is the only one to write its open files.

The command leaves a file of whole frames under a daily file's name. The daemon removes it when those frames
are synced in the archive.
"""

import secrets
from dataclasses import replace
from pathlib import Path

from lls_ingest.archive.directory import ArchiveDirectory, daily_files_in
from lls_ingest.ingest.days import Parcel
from lls_ingest.storage.durable import replacing


def _folder(directory: ArchiveDirectory) -> Path:
    return directory.state / "backfill"


def leave_parcel(directory: ArchiveDirectory, parcel: Parcel) -> Path:
    """Under an extension of its own, so that it never takes the place of one that still waits."""
    path = (
        _folder(directory) / replace(directory, extension=secrets.token_hex(8)).daily_path(parcel.kind, parcel.day).name
    )
    with replacing(path, must_be_new=True) as file:
        file.write(parcel.data)
    return path


def waiting_parcels(directory: ArchiveDirectory) -> list[tuple[Path, Parcel]]:
    files = daily_files_in(_folder(directory))
    return [(file.path, Parcel(file.layout.kind, file.day, file.path.read_bytes())) for file in files]
