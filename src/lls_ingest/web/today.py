"""What the page shows of the daily files. The generators wait for the disk, so they are for a `DiskReader`."""

from collections.abc import Generator, Iterator
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.reading.days import day_frames, frames_in
from lls_ingest.formats.beijing import date_of, day_number, day_of
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, STATUS, Table
from lls_ingest.formats.tables import blank_table, decode_table
from lls_ingest.health.snapshot import Snapshot
from lls_ingest.logs.throttle import Throttle
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.stations.describe import status_columns
from lls_ingest.stations.locator import Locator, Station

_throttle = Throttle()
_MOST_POINTS = 3000


def file_sizes(snapshot: Snapshot) -> Generator[dict[str, Any], None, None]:
    for kind, layout in LAYOUTS.items():
        path = ArchiveDirectory.of(snapshot.settings).daily_path(kind, date_of(day_number(snapshot.now_s)))
        with suppress(OSError):
            size = path.stat().st_size
            yield {"name": path.name, "bytes": size, "frames": size // layout.size}


def station_statuses(snapshot: Snapshot, station_id: str) -> Generator[Table, None, None]:
    today = date_of(day_number(snapshot.now_s))
    path = ArchiveDirectory.of(snapshot.settings).daily_path(STATUS.kind, today)
    blocks = (frames for frames in frames_in([DailyFile.at(path)], _log_passed_over) if frames.layout is STATUS)
    yield from _statuses_in(blocks, Locator(snapshot.picture.stations), station_id, today)


def past_statuses(snapshot: Snapshot, station: Station, day: date) -> Generator[Table, None, None]:
    """From that day's files under any extension, and from wherever the station stood then."""
    directory = ArchiveDirectory.of(snapshot.settings)
    places = MetadataStore(directory, station.id).stations_during(day, day).stations() if station.registered else []
    locator = Locator([*places, *snapshot.picture.stations])
    yield from _statuses_in(day_frames(directory, STATUS.kind, day, _log_passed_over), locator, station.id, day)


def _statuses_in(
    blocks: Iterator[Frames], locator: Locator, station_id: str, day: date
) -> Generator[Table, None, None]:
    """A table for each block read, even an empty one, which shows that the disk answers."""
    wanted, number = locator.index_of(station_id), day_of(day)
    with suppress(FileNotFoundError):
        for frames in blocks:
            yield decode_table(frames.where((locator.locate(frames, may_add=False) == wanted) & (frames.day == number)))


def _log_passed_over(problem: str) -> None:
    _throttle.warning("file_passed_over", reader="page", error=problem)


def plot_columns(tables: list[Table]) -> dict[str, list[Any]]:
    table = _joined(tables)
    table = table[np.argsort(table["time_utc"], kind="stable")]
    return status_columns(table[:: 1 + len(table) // _MOST_POINTS])


def _joined(tables: list[Table]) -> Table:
    return np.concatenate([blank_table(STATUS, 0), *tables])
