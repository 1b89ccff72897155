"""Takes a batch of frames past the duplicate window and the day rule, and counts where each byte went."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from lls_ingest.formats.beijing import date_of
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.digits import UNREADABLE
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, Integers, Mask, Rows
from lls_ingest.formats.validation import Reason
from lls_ingest.ingest.days import DayRule
from lls_ingest.ingest.duplicates import DuplicateWindow
from lls_ingest.ingest.framer import Batch, Sender


class Parcel(NamedTuple):
    """Whole frames for the end of one daily file."""

    kind: FrameKind
    day: date
    data: bytes


class Flagged(NamedTuple):
    """Frames that are archived but deserve a warning: how many, and the first with its sender."""

    frames: int
    sender: Sender
    first: Frames


class Arrival(NamedTuple):
    """A batch's good frames of one kind, duplicates included."""

    frames: Frames
    is_new: Mask
    streams: Integers
    senders: list[Sender]
    arrival_s: float


@dataclass
class Outcome:
    arrivals: list[Arrival] = field(default_factory=list)
    parcels: list[Parcel] = field(default_factory=list)
    clock_off: list[Flagged] = field(default_factory=list)
    unreadable: list[Flagged] = field(default_factory=list)


@dataclass
class Counts:
    """Totals since the start, under the names that they have in the log."""

    bytes_duplicate: int = 0
    bytes_rejected: int = 0
    bytes_dropped: int = 0
    frames_duplicate: int = 0
    frames_rejected: int = 0
    frames_dropped: int = 0
    frames_clock_off: int = 0
    frames_unreadable: int = 0


class Pipeline:
    def __init__(self, day_rule: DayRule, window: DuplicateWindow | None) -> None:
        self.counts = Counts()
        self.rejected_bytes_by_reason: Counter[Reason] = Counter()
        self._day_rule = day_rule
        self._window = window

    def process(self, batch: Batch, arrival_s: float, room_bytes: int) -> Outcome:
        """Frames beyond `room_bytes` are dropped and counted."""
        for rejected in batch.rejected:
            self.counts.bytes_rejected += len(rejected.raw)
            self.counts.frames_rejected += rejected.frames
            self.rejected_bytes_by_reason[rejected.reason] += len(rejected.raw)
        outcome = Outcome()
        for found in batch.found:
            is_new = self._admit(found.frames.rows)
            outcome.arrivals.append(Arrival(found.frames, is_new, found.streams, batch.senders, arrival_s))
            kept = self._within(room_bytes, found.frames.rows, is_new)
            frames, streams = found.frames.where(kept), found.streams[kept]
            room_bytes -= frames.rows.size
            days, clock_is_off = self._day_rule.place(frames, arrival_s)
            for day in np.unique(days).tolist():
                data = frames.where(days == day).rows.tobytes()
                outcome.parcels.append(Parcel(frames.layout.kind, date_of(day), data))
            outcome.clock_off += _flag(frames, clock_is_off, streams, batch)
            outcome.unreadable += _flag(frames, frames.digit_values == UNREADABLE, streams, batch)
        self.counts.frames_clock_off += sum(flagged.frames for flagged in outcome.clock_off)
        self.counts.frames_unreadable += sum(flagged.frames for flagged in outcome.unreadable)
        return outcome

    def readmit(self, parcel: Parcel) -> Parcel:
        """The new frames of a parcel that an earlier process validated and could not write."""
        rows = LAYOUTS[parcel.kind].rows(parcel.data)
        return parcel._replace(data=rows[self._admit(rows)].tobytes())

    def count_dropped(self, parcel: Parcel) -> None:
        self.counts.bytes_dropped += len(parcel.data)
        self.counts.frames_dropped += len(parcel.data) // LAYOUTS[parcel.kind].size

    def _admit(self, rows: Rows) -> Mask:
        count, size = rows.shape
        is_new = self._window.admit(rows) if self._window else np.ones(count, bool)
        duplicates = count - int(np.count_nonzero(is_new))
        self.counts.frames_duplicate += duplicates
        self.counts.bytes_duplicate += duplicates * size
        return is_new

    def _within(self, room_bytes: int, rows: Rows, is_new: Mask) -> Mask:
        if rows.size <= room_bytes:
            return is_new
        dropped: Mask = is_new & (np.cumsum(is_new) * rows.shape[1] > room_bytes)
        self.counts.frames_dropped += int(dropped.sum())
        self.counts.bytes_dropped += rows[dropped].size
        if self._window:
            self._window.forget(rows[dropped])
        return is_new & ~dropped


def _flag(frames: Frames, flagged: Mask, streams: Integers, batch: Batch) -> list[Flagged]:
    if not flagged.any():
        return []
    first = int(flagged.argmax())
    return [Flagged(int(flagged.sum()), batch.senders[streams[first]], frames.take([first]))]
