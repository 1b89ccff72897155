"""Which day's file a frame belongs in: one rule for the daemon, JetStream, `recover` and `merge`."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from lls_ingest.defaults import DayBy
from lls_ingest.formats.arithmetic import numbers
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, date_of, day_number, day_of
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, Integers, Mask
from lls_ingest.formats.masks import as_mask, is_any

EARLY_S = 600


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


@dataclass(frozen=True)
class DayRule:
    day_by: DayBy
    late_days: int

    def file(self, frames: Frames, arrival_s: float, filed_on: date | None = None) -> tuple[list[Parcel], Mask]:
        """A parcel for each day, and which frames have a wrong clock. `filed_on` is the day of their former file."""
        if filed_on:
            days, clock_is_off = self.place_again(frames, filed_on), np.zeros(len(frames), bool)
        else:
            days, clock_is_off = self.place(frames, arrival_s)
        kind, was_filed, raw = frames.layout.kind, bool(filed_on), days.tobytes()
        if raw and raw == raw[: days.itemsize] * len(days):
            return [Parcel(kind, date_of(days.item(0)), frames.rows.tobytes(), was_filed)], clock_is_off
        parcels = [
            Parcel(kind, date_of(day), frames.where(days == day).rows.tobytes(), was_filed)
            for day in np.unique(days).tolist()
        ]
        return parcels, clock_is_off

    def place(self, frames: Frames, arrival_s: float) -> tuple[Integers, Mask]:
        """Each frame's day number, and whether its time is so far from its arrival that a clock is wrong.

        Such a frame goes to the arrival day, so a bad clock neither loses it nor litters the archive.
        """
        latest_s, earliest_s = int(arrival_s) + EARLY_S, int(arrival_s) - self.late_days * DAY_S
        unix_s = numbers(frames.unix_s)
        clock_is_off = as_mask((unix_s > latest_s) | (unix_s < earliest_s))
        if self.day_by == "arrival":
            return np.full(len(frames), day_number(arrival_s)), clock_is_off
        days = np.where(clock_is_off, day_number(arrival_s), frames.day) if is_any(clock_is_off) else frames.day
        return days, clock_is_off

    def place_again(self, frames: Frames, filed_on: date) -> Integers:
        """For frames out of a daily file, of whose arrival only that file's day is known. We take its last second."""
        return self.place(frames, (day_of(filed_on) + 1) * DAY_S - UTC_OFFSET_S - 1)[0]
