"""Frames as JSON Lines, CSV or Parquet: every field under a plain name with its unit, and null for missing."""

import csv
import io
import json
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.reading.reader import Advance, read_batches
from lls_ingest.errors import UsageError
from lls_ingest.formats.beijing import UTC_OFFSET_S
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.codec import plain_values
from lls_ingest.formats.codes import StrokeType
from lls_ingest.formats.digits import TICKS_PER_S
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, STROKE, Integers, Layout, Table
from lls_ingest.formats.tables import DTYPES, decode_table
from lls_ingest.stations.locator import Locator
from lls_ingest.storage.opening import each_input

Row = dict[str, Any]
_FIRST_COLUMNS = ("kind", "time", "station", "longitude", "latitude")
_IN_TIME = ("time_utc", "leap_second")


@dataclass(frozen=True)
class Selection:
    """Empty or `None` selects everything. `until_s` is not included."""

    stations: Collection[str] = ()
    since_s: float | None = None
    until_s: float | None = None
    stroke_types: Collection[StrokeType] = ()


def columns_for(paths: Iterable[Path]) -> list[str]:
    """Those of both kinds, unless the files' names say which one they hold."""
    try:
        layouts = {DailyFile.at(path).layout for path in paths}
    except ValueError:
        layouts = set(LAYOUTS.values())
    return list(dict.fromkeys(name for each in LAYOUTS.values() if each in layouts for name in _columns_of(each)))


def _columns_of(layout: Layout) -> list[str]:
    names = [name for name in DTYPES[layout].names or () if name not in _IN_TIME]
    return list(dict.fromkeys([*_FIRST_COLUMNS, *names]))


class Exporter:
    def __init__(self, locator: Locator, selection: Selection, advance: Advance) -> None:
        self.damaged_bytes = 0
        self._locator = locator
        self._selection = selection
        self._advance = advance

    def blocks(self, paths: Iterable[Path]) -> Iterator[list[Row]]:
        """The selected frames in the order of the files, some thousands at a time."""
        for path in paths:
            for file, _ in each_input(path):
                for batch in read_batches(file, NO_CHECKSUM, self._advance, warns=True):
                    self.damaged_bytes += sum(len(piece.raw) for piece in batch.rejected)
                    placed = [each for frames, _, offsets in batch.found for each in self._rows(frames, offsets)]
                    if placed:
                        yield [row for _, row in sorted(placed, key=lambda each: each[0])]

    def _rows(self, frames: Frames, offsets: Integers) -> Iterator[tuple[int, Row]]:
        stations, selection = self._locator.locate(frames), self._selection
        chosen = np.ones(len(frames), bool)
        if selection.stations:
            chosen &= np.isin(stations, [self._locator.index_of(each) for each in selection.stations]) & (stations >= 0)
        if selection.since_s is not None:
            chosen &= frames.ticks >= round(selection.since_s * 10**6) * 10
        if selection.until_s is not None:
            chosen &= frames.ticks < round(selection.until_s * 10**6) * 10
        if selection.stroke_types:
            chosen &= frames.layout is STROKE and np.isin(frames.fields["stroke_type"], list(selection.stroke_types))
        frames = frames.where(chosen)
        table, names = decode_table(frames), _columns_of(frames.layout)
        special = {
            "kind": [frames.layout.kind.name.lower()] * len(frames),
            "time": _times(frames),
            "station": [None if each < 0 else self._locator.stations[each].id for each in stations[chosen].tolist()],
            "reserved": [raw.hex() for raw in table["reserved"].tolist()],
        }
        columns = [special[name] if name in special else _values(table, name) for name in names]
        rows = (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True))
        return zip(offsets[chosen].tolist(), rows, strict=True)


def _values(table: Table, name: str) -> list[Any]:
    column = table[name]
    if column.dtype == np.float64:  # The waveform times: integers, in floats only for the sake of NaN.
        return [None if value != value else int(value) for value in column.tolist()]
    return plain_values(np.where(np.isinf(column), np.nan, column) if column.dtype.kind == "f" else column)


def _times(frames: Frames) -> list[str]:
    minutes = np.datetime_as_string((frames.unix_s + UTC_OFFSET_S).astype("M8[s]"), unit="m").tolist()
    parts = zip(minutes, frames.fields["second"].tolist(), (frames.ticks % TICKS_PER_S).tolist(), strict=True)
    form = "{}:{:02}.{:07}+08:00" if frames.layout is STROKE else "{}:{:02}+08:00"
    return [form.format(*part) for part in parts]


def write_jsonl(blocks: Iterable[list[Row]], _columns: list[str], output: BinaryIO) -> None:
    encode = json.JSONEncoder(separators=(",", ":")).encode
    for rows in blocks:
        output.write("".join(f"{encode(row)}\n" for row in rows).encode())


def write_csv(blocks: Iterable[list[Row]], columns: list[str], output: BinaryIO) -> None:
    output.write(f"{','.join(columns)}\n".encode())
    for rows in blocks:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(row.get, columns) for row in rows)
        output.write(text.getvalue().encode())


def write_parquet(blocks: Iterable[list[Row]], columns: list[str], output: BinaryIO) -> None:
    if "SSE42" in np.show_config(mode="dicts").get("SIMD Extensions", {}).get("not found", ()):
        # Importing pyarrow would kill the process.
        raise UsageError("Parquet needs a processor with SSE4.2, which this one lacks: export CSV or JSON Lines")
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise UsageError(
            "Parquet needs the package pyarrow: install lls-ingest with its extra, as '.[parquet]'"
        ) from None
    stored = {name: dtype[name] for dtype in DTYPES.values() for name in dtype.names or ()}
    types = {"float32": pyarrow.float32(), "bool": pyarrow.bool_()}
    is_text = [name not in stored or name == "reserved" for name in columns]
    schema = pyarrow.schema(
        (name, pyarrow.string() if text else types.get(stored[name].name, pyarrow.int32()))
        for name, text in zip(columns, is_text, strict=True)
    )
    with pyarrow.parquet.ParquetWriter(output, schema) as writer:
        for rows in blocks:
            writer.write_table(pyarrow.Table.from_pylist(rows, schema))


WRITERS = {"jsonl": write_jsonl, "csv": write_csv, "parquet": write_parquet}
