"""What each station has sent: one row of a table a station, updated many batches at a time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lls_ingest.formats.digits import TICKS_PER_S
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STATUS, STROKE, Integers, Layout, Mask, Table
from lls_ingest.formats.tables import DTYPES, blank_table, decode_table
from lls_ingest.ingest.days import EARLY_S
from lls_ingest.ingest.framer import Rejected, Sender, whole_frames
from lls_ingest.stations.gaps import count_gaps
from lls_ingest.stations.locator import NOWHERE, Locator, Station
from lls_ingest.stations.modems import Modem, Modems

_REMEMBERED_SENDERS = 2**16
_MANY = -2

ROW = np.dtype(
    [
        *((name, "i8") for name in ("statuses", "strokes", "duplicates", "rejects", "strokes_lost")),
        ("arrived_s", "f8"),  # Of the latest frame, on the host's clock.
        ("delay_s", "f8"),  # From observation to arrival, of the freshest frame among the latest.
        ("heard_s", "f8"),  # The latest frame and status frame, on the steady clock.
        ("status_heard_s", "f8"),
        ("stroke_tick", "i8"),  # Time and number of the newest stroke.
        ("stroke_number", "i8"),
        ("time_dialect", "u1"),  # Of the latest frame.
        ("big_endian", "?"),
        ("status", DTYPES[STATUS]),
    ],
    align=True,
)


class Arrival(NamedTuple):
    """A batch's good frames of one kind, duplicates included."""

    frames: Frames
    is_new: Mask
    streams: Integers
    senders: list[Sender]
    arrival_s: float


def blank_rows(count: int) -> Table:
    rows = np.zeros(count, ROW)
    rows["arrived_s"] = rows["delay_s"] = np.nan
    rows["heard_s"] = rows["status_heard_s"] = -np.inf
    rows["status"] = blank_table(STATUS, count)
    return rows


class Ledger:
    def __init__(self, locator: Locator, modems: Modems) -> None:
        self.modems: dict[int, Modem] = {}
        self._known_modems = modems
        self.locator = locator
        self.rows = blank_rows(len(locator.stations))
        self.senders: dict[int, Sender] = {}
        self.frames_without_station = 0
        self._carried_by: dict[Sender, int] = {}

    def record(self, arrivals: list[Arrival], rejected: list[Rejected], steady_s: float) -> None:
        for layout in (STATUS, STROKE):
            if of_kind := [arrival for arrival in arrivals if arrival.frames.layout is layout]:
                self._record_frames(layout, of_kind, steady_s)
        self._record_rejects(rejected)

    def rearrange(self, stations: Iterable[Station]) -> Integers:
        """Goes on with other stations. Returns where each one's row was, or `NOWHERE`.

        A newly registered station takes over the row of the unregistered one at its position.
        """
        old, self.locator = self.locator, Locator(stations, self.locator.limit)
        origins = np.array([old.index_of(station.id) for station in self.locator.stations], np.int64)
        heard_s = np.append(self.rows["heard_s"], -np.inf)
        for index, station in enumerate(old.stations):
            new = NOWHERE if station.registered else self.locator.nearest(station.longitude, station.latitude)
            if new != NOWHERE and self.locator.stations[new].registered and heard_s[index] > heard_s[origins[new]]:
                origins[new] = index
        self.rows = np.concatenate([self.rows, blank_rows(1)])[origins]
        self.senders = {new: self.senders[was] for new, was in enumerate(origins.tolist()) if was in self.senders}
        self.modems = {new: self.modems[was] for new, was in enumerate(origins.tolist()) if was in self.modems}
        self._carried_by.clear()
        return origins

    def modem_of(self, station: int) -> Modem | None:
        """A transparent modem shows only by its heartbeats, which may come after its station's last frame."""
        return self.modems.get(station) or self._known_modems.of(self.senders.get(station))

    def _record_frames(self, layout: Layout, arrivals: list[Arrival], steady_s: float) -> None:
        frames = Frames.joined([arrival.frames for arrival in arrivals])
        sizes = [len(arrival.frames) for arrival in arrivals]
        batches = np.repeat(np.arange(len(arrivals)), sizes)
        streams = np.concatenate([arrival.streams for arrival in arrivals])
        is_new = np.concatenate([arrival.is_new for arrival in arrivals])

        def senders_of(indexes: Integers) -> list[Sender]:
            places = zip(batches[indexes].tolist(), streams[indexes].tolist(), strict=True)
            return [arrivals[batch].senders[stream] for batch, stream in places]

        stations = self.locator.locate(frames, may_add=is_new)
        if (missing := len(self.locator.stations) - len(self.rows)) > 0:
            self.rows = np.concatenate([self.rows, blank_rows(missing)])
        unplaced = np.flatnonzero(frames.lacks_position())
        stations[unplaced] = [self._only_station_of(sender) for sender in senders_of(unplaced)]
        self.frames_without_station += int((is_new & (stations == NOWHERE)).sum())
        self._count("duplicates", stations[~is_new])

        # By station, and within a station in the order of arrival.
        order = np.flatnonzero(is_new & (stations != NOWHERE))
        order = order[np.argsort(stations[order].astype(np.uint16), kind="stable")]
        if not len(order):
            return
        stations = stations[order]
        firsts = np.flatnonzero(np.diff(stations, prepend=NOWHERE))
        heard, lasts = stations[firsts], order[np.append(firsts[1:], len(order)) - 1]
        ticks = frames.ticks
        if layout is STROKE:
            self._count("strokes", stations)
            # A time in the future would make every stroke after it look late.
            self.rows["stroke_tick"] *= self.rows["stroke_tick"] < (arrivals[-1].arrival_s + EARLY_S) * TICKS_PER_S
            count_gaps(self.rows, stations, ticks[order], frames.fields["number"][order])
        else:
            self._count("statuses", stations)
            self.rows["status"][heard] = decode_table(frames.take(lasts))
            self.rows["status_heard_s"][heard] = steady_s

        arrival_s = np.array([arrival.arrival_s for arrival in arrivals])[batches]
        self.rows["delay_s"][heard] = np.minimum.reduceat((arrival_s - ticks / TICKS_PER_S)[order], firsts)
        self.rows["arrived_s"][heard], self.rows["heard_s"][heard] = arrival_s[lasts], steady_s
        latest = frames.take(lasts)
        self.rows["time_dialect"][heard], self.rows["big_endian"][heard] = latest.time_dialects(), latest.big_endian
        self._note_senders(heard.tolist(), senders_of(lasts))

    def _note_senders(self, stations: list[int], senders: list[Sender]) -> None:
        if len(self._carried_by) >= _REMEMBERED_SENDERS:
            self._carried_by.clear()
        for station, sender in zip(stations, senders, strict=True):
            self.senders[station] = sender
            if modem := self._known_modems.of(sender):
                self.modems[station] = modem
            elif self.modems:
                self.modems.pop(station, None)
            if self._carried_by.setdefault(sender, station) != station:
                self._carried_by[sender] = _MANY

    def _only_station_of(self, sender: Sender) -> int:
        """For bytes with no position: the station, if this stream has only ever carried one."""
        return max(self._carried_by.get(sender, NOWHERE), NOWHERE)

    def _record_rejects(self, rejected: list[Rejected]) -> None:
        """A damaged frame's position may be damaged too, so it never makes a new station."""
        placed: set[int] = set()
        for frames, pieces in whole_frames(rejected):
            stations = self.locator.locate(frames, may_add=False)
            self._count("rejects", stations)
            placed.update(id(piece) for piece, station in zip(pieces, stations.tolist(), strict=True) if station >= 0)
        for piece in rejected:
            if id(piece) not in placed and (station := self._only_station_of(piece.sender)) != NOWHERE:
                self.rows["rejects"][station] += piece.frames

    def _count(self, column: str, stations: Integers) -> None:
        self.rows[column] += np.bincount(stations[stations != NOWHERE], minlength=len(self.rows))
