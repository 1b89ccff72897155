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
from lls_ingest.ingest.framer import Batch, Rejected, Sender


class Parcel(NamedTuple):
    """Whole frames for the end of one daily file."""

    kind: FrameKind
    day: date
    data: bytes
    may_be_archived: bool = False
    """They have been filed before, here or elsewhere, so the duplicate window cannot vouch for them."""

    @property
    def frames(self) -> int:
        return len(self.data) // LAYOUTS[self.kind].size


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
    frames_rescued: int = 0
    bytes_rescued: int = 0


class Pipeline:
    def __init__(self, day_rule: DayRule, window: DuplicateWindow | None) -> None:
        self.counts = Counts()
        self.rejected_bytes_by_reason: Counter[Reason] = Counter()
        self._day_rule = day_rule
        self._window = window

    def process(self, batch: Batch, arrival_s: float, room_bytes: int, filed_on: date | None = None) -> Outcome:
        """Frames beyond `room_bytes` are dropped and counted. `filed_on` is the day of the file that they are from."""
        for rejected in batch.rejected:
            self.counts.bytes_rejected += len(rejected.raw)
            self.counts.frames_rejected += rejected.frames
            self.rejected_bytes_by_reason[rejected.reason] += len(rejected.raw)
        outcome = Outcome()
        for found in batch.found:
            is_new = self._admit(found.frames, room_bytes)
            outcome.arrivals.append(Arrival(found.frames, is_new, found.streams, batch.senders, arrival_s))
            kept = self._within(room_bytes, found.frames.rows, is_new)
            frames, streams = found.frames.where(kept), found.streams[kept]
            room_bytes -= frames.rows.size
            if filed_on:
                days, clock_is_off = self._day_rule.place_again(frames, filed_on), np.zeros(len(frames), bool)
            else:
                days, clock_is_off = self._day_rule.place(frames, arrival_s)
            for day in (days[:1] if (days == days[:1]).all() else np.unique(days)).tolist():
                data = frames.where(days == day).rows.tobytes()
                outcome.parcels.append(Parcel(frames.layout.kind, date_of(day), data, bool(filed_on)))
            outcome.clock_off += _flag(frames, clock_is_off, streams, batch)
            outcome.unreadable += _flag(frames, frames.digit_values == UNREADABLE, streams, batch)
        self.counts.frames_clock_off += sum(flagged.frames for flagged in outcome.clock_off)
        self.counts.frames_unreadable += sum(flagged.frames for flagged in outcome.unreadable)
        return outcome

    def reclaim(self, rescued: list[Rejected]) -> None:
        """Takes frames off the account of the rejected, since they are about to be processed as good."""
        size = sum(len(piece.raw) for piece in rescued)
        if rescued:
            self.counts.frames_rejected -= len(rescued)
            self.counts.frames_rescued += len(rescued)
            self.counts.bytes_rejected -= size
            self.counts.bytes_rescued += size
            self.rejected_bytes_by_reason[Reason.CHECKSUM] -= size

    def count_duplicates(self, kind: FrameKind, size: int) -> None:
        self.counts.bytes_duplicate += size
        self.counts.frames_duplicate += size // LAYOUTS[kind].size

    def count_dropped(self, parcel: Parcel) -> None:
        self.counts.bytes_dropped += len(parcel.data)
        self.counts.frames_dropped += parcel.frames

    def _admit(self, frames: Frames, room_bytes: int) -> Mask:
        """Frames that there is no room for stay unknown, so that another copy of them still counts."""
        most = max(room_bytes, 0) // frames.layout.size
        is_new = self._window.admit(frames.rows, most) if self._window else np.ones(len(frames), bool)
        self.count_duplicates(frames.layout.kind, (len(frames) - int(np.count_nonzero(is_new))) * frames.layout.size)
        return is_new

    def _within(self, room_bytes: int, rows: Rows, is_new: Mask) -> Mask:
        if rows.size <= room_bytes:
            return is_new
        dropped: Mask = is_new & (np.cumsum(is_new) * rows.shape[1] > room_bytes)
        self.counts.frames_dropped += int(dropped.sum())
        self.counts.bytes_dropped += rows[dropped].size
        return is_new & ~dropped


def _flag(frames: Frames, flagged: Mask, streams: Integers, batch: Batch) -> list[Flagged]:
    if not flagged.any():
        return []
    first = int(flagged.argmax())
    return [Flagged(int(flagged.sum()), batch.senders[streams[first]], frames.take([first]))]
