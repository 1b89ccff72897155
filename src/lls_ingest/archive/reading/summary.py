"""What a file of frames holds, found in one pass and in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field
from typing import BinaryIO

import numpy as np

from lls_ingest.archive.reading.reader import placed_records, read_batches
from lls_ingest.formats.checksum import ChecksumRule, count_fits
from lls_ingest.formats.codec import decode_records
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STROKE
from lls_ingest.formats.records import Record
from lls_ingest.formats.tables import decode_table
from lls_ingest.formats.times import TIME_DIALECTS
from lls_ingest.ingest.framer import Rejected
from lls_ingest.storage.unpacking import UnreadableError

_DAMAGE_LISTED = 10


@dataclass
class TimeSpan:
    earliest: Record | None = None
    latest: Record | None = None

    def add(self, frames: Frames) -> None:
        extremes = decode_records(frames.take([int(frames.ticks.argmin()), int(frames.ticks.argmax())]))
        extremes += [record for record in (self.earliest, self.latest) if record]
        extremes.sort(key=lambda record: record.time_iso)
        self.earliest, self.latest = extremes[0], extremes[-1]


@dataclass
class Summary:
    frames: Counter[FrameKind] = field(default_factory=Counter)
    codes: Counter[tuple[FrameKind, int]] = field(default_factory=Counter)
    """Frames by stroke type or work status, with -1 for none."""
    checksums: Counter[str] = field(default_factory=Counter)
    places: set[complex] = field(default_factory=set)
    """Sensor positions, to 0.01°."""
    big_endian: int = 0
    time_dialects: Counter[str] = field(default_factory=Counter)
    guessed_times: int = 0
    unreadable: int = 0
    span: TimeSpan = field(default_factory=TimeSpan)
    first_records: list[Record] = field(default_factory=list)
    damaged_bytes: int = 0
    first_damage: list[Rejected] = field(default_factory=list)
    failure: UnreadableError | None = None
    """Why it could not be read to its end."""


def summarise(file: BinaryIO, rule: ChecksumRule, records: int) -> Summary:
    """`records` is how many to keep from the start of the file."""
    summary = Summary()
    try:
        for batch in read_batches(file, rule):
            summary.damaged_bytes += sum(len(piece.raw) for piece in batch.rejected)
            summary.first_damage += batch.rejected[: _DAMAGE_LISTED - len(summary.first_damage)]
            if wanted := records - len(summary.first_records):
                summary.first_records += [record for _, record in placed_records(batch, wanted)]
            for found in batch.found:
                _add(summary, found.frames)
    except UnreadableError as failure:
        summary.failure = failure
    return summary


def _add(summary: Summary, frames: Frames) -> None:
    table, kind = decode_table(frames), frames.layout.kind
    summary.frames[kind] += len(frames)
    summary.checksums.update(count_fits(frames.rows))
    summary.big_endian += int(frames.big_endian.sum())
    for dialect in np.unique(frames.time_dialects()).tolist():
        summary.time_dialects[TIME_DIALECTS[dialect]] += int((frames.time_dialects() == dialect).sum())
    summary.guessed_times += int(frames.has_guessed_time().sum())
    summary.unreadable += int(table["unreadable"].sum())
    codes, counts = np.unique(table["stroke_type" if frames.layout is STROKE else "work_status"], return_counts=True)
    summary.codes.update({(kind, code): count for code, count in zip(codes.tolist(), counts.tolist(), strict=True)})
    places = np.round(table["longitude"] + 1j * table["latitude"], 2)
    summary.places.update(np.unique(places[~np.isnan(places)]).tolist())
    summary.span.add(frames)
