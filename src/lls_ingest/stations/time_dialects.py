"""Reads each frame's time in its station's dialect, for the daemon and for everything that reads a file.

Each frame gives a point to every dialect that it fits, and another if the time so read agrees with its arrival or its
file's date. A station's dialects are those with the most points. None falls more than `_LEAD` behind, so a sensor can
be replaced. A frame that fits none of its station's dialects is refused, unless it is good in the standard one.

A frame with no position has no station. Its arrival decides, and then the dialects of its sender's other frames.
"""

from collections import deque
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from lls_ingest.defaults import DEFAULT_STATIONS
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, day_of
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS, Integers, Mask
from lls_ingest.formats.times import BCD_FIELDS, IS_MIXED, STANDARD, TIME_DIALECTS, Readings
from lls_ingest.formats.validation import Reason
from lls_ingest.ingest.days import EARLY_S
from lls_ingest.ingest.framer import Batch, Rejected, Sender
from lls_ingest.ingest.scanner import Found
from lls_ingest.stations.locator import NOWHERE, Locator

_LEAD = 8
_MIXED_HANDICAP = 2.5
"""A mixed dialect needs this lead to read a frame that may as well be a damaged one of its sibling."""
_LATE_S = 32 * DAY_S
_PROMPT_S = 3600
_PLAIN_FRAMES_KEPT = 2**15
_LEAST_FRAMES_PER_PART = 32
_REMEMBERED_SENDERS = 2**16
_BITS = 1 << np.arange(len(TIME_DIALECTS))
_NOBODY = Sender("", "", 0)


class Period(NamedTuple):
    """When frames are expected to have been made, as Unix times."""

    start_s: float
    end_s: float

    @classmethod
    def before(cls, arrival_s: float) -> Self:
        return cls(arrival_s - _PROMPT_S, arrival_s)

    @classmethod
    def of(cls, day: date) -> Self:
        start_s = day_of(day) * DAY_S - UTC_OFFSET_S
        return cls(start_s, start_s + DAY_S)

    def holds(self, readings: Readings) -> Mask:
        """Frames may be weeks late, but that is too weak a sign of a mixed dialect."""
        start_s = np.where(IS_MIXED, self.start_s, self.start_s - _LATE_S)
        return readings.fits & (readings.unix_s >= start_s) & (readings.unix_s <= self.end_s + EARLY_S)


class TimeReader:
    def __init__(self, limit: int = DEFAULT_STATIONS) -> None:
        self._locator = Locator(limit=limit)
        self._points = np.zeros((0, len(TIME_DIALECTS)), np.int64)
        """For each station and dialect, 0 or how far it is behind."""
        self._senders: dict[Sender, int] = {}
        """A bit for each dialect of a sender's frames. Only a hint, so at the limit all are forgotten."""
        self._plain: deque[tuple[Found, Sequence[Sender]]] = deque()
        """The latest frames in the standard dialect. They are counted only when another dialect turns up."""
        self._plain_frames = 0
        self._doubts_standard = False
        """Some station writes BCD behind a standard year, so that a frame which looks standard may not be."""

    def read_batch(self, batch: Batch, period: Period | None, *, were_accepted: bool = False) -> Batch:
        """The batch with its frames' true times, and with the refused frames among the rejected.

        If a receiver has accepted them before, it is enough that a frame agrees with the period.
        """
        if not self._doubts_standard and all(each.frames.dialects is None for each in batch.found):
            for each in batch.found:
                self._keep_plain(each, batch.senders)
            return batch
        found, refused = [], []
        for each in sorted(batch.found, key=lambda each: each.frames.dialects is not None):
            frames, is_good = self._read(each, batch.senders, period, were_accepted)
            if is_good.any():
                found.append(Found(frames.where(is_good), each.streams[is_good], each.offsets[is_good]))
            refused += [
                Rejected(batch.senders[each.streams[at]], Reason.TIME, frames.rows[at].tobytes(), int(each.offsets[at]))
                for at in np.flatnonzero(~is_good).tolist()
            ]
        rejected = sorted([*batch.rejected, *refused], key=lambda piece: piece.offset) if refused else batch.rejected
        return batch._replace(found=found, rejected=rejected)

    def read_stored(self, frames: Frames, period: Period) -> tuple[Frames, Mask]:
        """Frames out of a daily file with their true times, and which of them are good."""
        streams = np.zeros(len(frames), np.int64)
        return self._read(Found(frames, streams, streams), [_NOBODY], period, were_accepted=True)

    def _read(
        self, found: Found, senders: Sequence[Sender], period: Period | None, were_accepted: bool
    ) -> tuple[Frames, Mask]:
        frames = found.frames
        if frames.dialects is None and not self._doubts_standard:
            self._keep_plain(found, senders)
            return frames, np.ones(len(frames), bool)
        self._count_plain()
        readings, stations = frames.time_readings(), self._locate(frames)
        agrees = period.holds(readings) if period else np.zeros_like(readings.fits)
        allowed, placed = np.zeros_like(agrees), stations != NOWHERE
        if placed.any():
            allowed[placed] = self._vote(stations[placed], _some(readings, placed), agrees[placed])
            self._note_senders(senders, found.streams[placed], allowed[placed])
        preference = agrees * np.int16(4)
        if not placed.all():
            known = np.array([self._senders.get(sender, 0) for sender in senders])[found.streams[~placed]]
            allowed[~placed], hints = self._without_station(known, _some(readings, ~placed), agrees[~placed])
            preference[~placed] += hints
        if (is_left := ~(allowed.any(axis=1) | readings.fits[:, STANDARD])).any():
            # A sensor that was replaced within this batch or block: enough frames that bear each other out.
            points = (readings.is_evident * (1 + agrees))[is_left]
            _, inverse, support = _sums(stations[is_left], points)
            allowed[is_left] = (points > 0) & (support[inverse] >= _LEAD) | (agrees[is_left] & were_accepted)
        allowed[:, STANDARD] |= readings.fits[:, STANDARD] & ~allowed[:, BCD_FIELDS]
        preference[:, STANDARD] = 8
        dialects, is_guess = readings.choose(allowed * (16 + preference))
        return frames.read_as(dialects, is_guess), np.asarray(allowed.any(axis=1))

    def _vote(self, stations: Integers, readings: Readings, agrees: Mask) -> Mask:
        """Counts the frames, and gives the dialects in which each may be read."""
        led_before = self._points[stations] == 0
        was_sure = led_before & (led_before.sum(axis=1, keepdims=True) < len(TIME_DIALECTS))
        has_unmixed = (readings.fits & ~IS_MIXED).any(axis=1, keepdims=True)
        points = (readings.fits & (readings.is_evident | has_unmixed | agrees | was_sure)).astype(np.int8) + agrees
        # The standard loses ground only by frames that are impossible in it.
        points[:, STANDARD] = points.max(axis=1) * readings.fits[:, STANDARD]
        self._add_points(stations, points)
        standing = self._points[stations] - _MIXED_HANDICAP * (IS_MIXED & ~readings.is_evident)
        leading: Mask = readings.fits & (standing == standing.max(axis=1, keepdims=True))
        leading |= was_sure & readings.is_evident & ~leading.any(axis=1, keepdims=True)
        return leading

    def _without_station(self, known: Integers, readings: Readings, agrees: Mask) -> tuple[Mask, NDArray[np.int16]]:
        """The dialects in which each frame may be read, and how well its sender and the stations speak for them."""
        of_sender = known[:, None] & _BITS != 0
        of_stations = (self._points == 0).any(axis=0)
        is_unknown = (known == 0)[:, None]
        allowed = readings.fits & of_sender | readings.is_evident & (agrees | is_unknown)
        allowed |= is_unknown & agrees & of_stations
        allowed[:, STANDARD] = readings.fits[:, STANDARD] & (known != _BITS[BCD_FIELDS])
        allowed[:, BCD_FIELDS] &= ~allowed[:, STANDARD]
        return allowed, (2 * of_sender + (of_stations & ~IS_MIXED)).astype(np.int16)

    def _locate(self, frames: Frames) -> Integers:
        stations = self._locator.locate(frames)
        if missing := len(self._locator.stations) - len(self._points):
            self._points = np.pad(self._points, ((0, missing), (0, 0)))
        return stations

    def _add_points(self, stations: Integers, points: NDArray[np.integer]) -> None:
        voters, _, sums = _sums(stations, points)
        sums += self._points[voters]
        self._points[voters] = np.maximum(sums - sums.max(axis=1, keepdims=True), -_LEAD)
        self._doubts_standard = bool((self._points[:, BCD_FIELDS] > self._points[:, STANDARD]).any())

    def _note_senders(self, senders: Sequence[Sender], streams: Integers, allowed: Mask) -> None:
        bits = np.zeros(len(senders), np.int64)
        np.bitwise_or.at(bits, streams, allowed @ _BITS)
        if len(self._senders) >= _REMEMBERED_SENDERS:
            self._senders.clear()
        for sender, seen in zip(senders, bits.tolist(), strict=True):
            if seen:
                self._senders[sender] = self._senders.get(sender, 0) | seen

    def _keep_plain(self, found: Found, senders: Sequence[Sender]) -> None:
        self._plain.append((found, senders))
        self._plain_frames += len(found.streams) + _LEAST_FRAMES_PER_PART
        while self._plain_frames > _PLAIN_FRAMES_KEPT and len(self._plain) > 1:
            self._plain_frames -= len(self._plain.popleft()[0].streams) + _LEAST_FRAMES_PER_PART

    def _count_plain(self) -> None:
        standard = np.arange(len(TIME_DIALECTS)) == STANDARD
        for layout in LAYOUTS.values():
            if runs := [found.frames.position_runs for found, _ in self._plain if found.frames.layout is layout]:
                rows = layout.rows(b"".join(positions.tobytes() for positions, _ in runs))
                stations = self._locate(Frames(layout, rows, np.zeros(len(rows), bool)))
                points = 2 * np.concatenate([counts for _, counts in runs])[:, None] * standard
                self._add_points(stations[stations != NOWHERE], points[stations != NOWHERE])
        for found, senders in self._plain:
            self._note_senders(senders, found.streams, standard)
        self._plain.clear()
        self._plain_frames = 0


def _some(readings: Readings, chosen: Mask) -> Readings:
    return readings if chosen.all() else Readings._make(column[chosen] for column in readings)


def _sums(stations: Integers, points: NDArray[np.integer]) -> tuple[Integers, Integers, Integers]:
    """The different stations, each frame's place among them, and the sum of each one's points."""
    distinct, inverse, counts = np.unique(stations, return_inverse=True, return_counts=True)
    ordered = points[np.argsort(inverse, kind="stable")]
    return distinct, inverse, np.add.reduceat(ordered, np.cumsum(counts) - counts, axis=0, dtype=np.int64)
