"""What each station has sent: one row of a table a station, updated many batches at a time."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lls_ingest.formats.digits import TICKS_PER_S
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.globe import Floats
from lls_ingest.formats.layout import STATUS, STROKE, Integers, Layout, Mask, Table
from lls_ingest.formats.tables import DTYPES, blank_table, decode_table
from lls_ingest.ingest.days import EARLY_S
from lls_ingest.ingest.duplicates import frame_hashes
from lls_ingest.ingest.framer import Rejected, Sender, whole_frames
from lls_ingest.stations.gaps import count_gaps
from lls_ingest.stations.locator import NOWHERE, Locator, Station, has_position, position_keys
from lls_ingest.stations.modems import Modem, Modems
from lls_ingest.stations.strays import Position, Sighting, Strays
from lls_ingest.stations.timing import TIMING, Freshest, Pace, blank_timing, follow

_REMEMBERED_LATE = 2**16
_WEIGHTS = np.random.default_rng(0).integers(2**64, size=STROKE.size // 4, dtype=np.uint64)
_COUNTS = ("statuses", "strokes", "duplicates", "rejects", "strokes_lost")
_Placed = dict[tuple[Sender, Position | None], tuple[int, bool]]

ROW = np.dtype(
    [
        *((name, "i8") for name in _COUNTS),
        ("arrived_s", "f8"),  # Of the latest frame, on the host's clock.
        ("delay_s", "f8"),  # From observation to arrival, of the freshest frame among the latest.
        ("heard_s", "f8"),  # The latest frame and status frame, on the steady clock.
        ("status_heard_s", "f8"),
        ("denied_s", "f8"),  # The latest frame that an allow list turned away.
        ("status_timing", TIMING),
        ("stroke_timing", TIMING),
        ("stroke_tick", "i8"),  # Time and number of the newest stroke.
        ("stroke_number", "i8"),
        ("time_dialect", "u1"),  # Of the latest frame.
        ("big_endian", "?"),
        ("lacks_fix", "?"),
        ("has_old_status", "?"),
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
    rows["heard_s"] = rows["status_heard_s"] = rows["denied_s"] = -np.inf
    rows["status_timing"] = rows["stroke_timing"] = blank_timing(count)
    rows["status"] = blank_table(STATUS, count)
    return rows


class Ledger:
    def __init__(self, locator: Locator, modems: Modems, pace: Pace) -> None:
        self.modems: dict[int, Modem] = {}
        self._known_modems = modems
        self.locator = locator
        self.rows = blank_rows(len(locator.stations))
        self.senders: dict[int, Sender] = {}
        self.frames_without_station = 0
        self.doubts_late_frames = False
        """The duplicate window cannot vouch for them: the writer may yet find them in the files."""
        self.strays = Strays(locator, pace)
        self._late_since_s: dict[Hashable, float] = {}

    @property
    def pace(self) -> Pace:
        return self.strays.pace

    def record(self, arrivals: list[Arrival], rejected: list[Rejected], steady_s: float) -> None:
        for layout in (STATUS, STROKE):
            if of_kind := [arrival for arrival in arrivals if arrival.frames.layout is layout]:
                self._record_frames(layout, of_kind, steady_s)
        self._record_rejects(rejected)

    def rearrange(self, stations: Iterable[Station], heirs: dict[str, str]) -> Integers:
        """Goes on with other stations. Returns where each one's row was, or `NOWHERE`.

        A newly registered station takes over the row of the unregistered one at its position. Those in `heirs`
        are known to be another station, which takes over their counts.
        """
        old, self.locator = self.locator, Locator(stations, self.locator.limit)
        origins = np.array([old.index_of(station.id) for station in self.locator.stations], np.int64)
        for ghost, heir in heirs.items():
            if NOWHERE not in (old.index_of(ghost), old.index_of(heir)):
                for column in _COUNTS:
                    self.rows[column][old.index_of(heir)] += self.rows[column][old.index_of(ghost)]
        heard_s = np.append(self.rows["heard_s"], -np.inf)
        for index, station in enumerate(old.stations):
            new = (
                NOWHERE
                if station.registered or station.id in heirs
                else self.locator.nearest(station.longitude, station.latitude)
            )
            if new != NOWHERE and self.locator.stations[new].registered and heard_s[index] > heard_s[origins[new]]:
                origins[new] = index
        self.rows = np.concatenate([self.rows, blank_rows(1)])[origins]
        self.senders = {new: self.senders[was] for new, was in enumerate(origins.tolist()) if was in self.senders}
        self.modems = {new: self.modems[was] for new, was in enumerate(origins.tolist()) if was in self.modems}
        moves = zip(origins.tolist(), self.locator.stations, strict=True)
        self.strays.use(self.locator, {old.stations[was].id: station.id for was, station in moves if was != NOWHERE})
        return origins

    def note_denied(self, frames: Frames, steady_s: float) -> list[str | None]:
        """Frames from outside an allow list. Returns the id of each one's station, if that is known."""
        stations = self.locator.locate(frames, may_add=False)
        self.rows["denied_s"][stations[stations != NOWHERE]] = steady_s
        return [None if index == NOWHERE else self.locator.stations[index].id for index in stations.tolist()]

    def modem_of(self, station: int) -> Modem | None:
        """A transparent modem shows only by its heartbeats, which may come after its station's last frame."""
        return self.modems.get(station) or self._known_modems.of(self.senders.get(station))

    def _record_frames(self, layout: Layout, arrivals: list[Arrival], steady_s: float) -> None:
        frames = Frames.joined([arrival.frames for arrival in arrivals])
        sizes = [len(arrival.frames) for arrival in arrivals]
        batches = np.repeat(np.arange(len(arrivals)), sizes)
        streams = np.concatenate([arrival.streams for arrival in arrivals])
        is_new = np.concatenate([arrival.is_new for arrival in arrivals])

        arrival_s = np.array([arrival.arrival_s for arrival in arrivals])[batches]
        observed_s = frames.ticks / TICKS_PER_S

        def sightings_of(indexes: Integers) -> list[Sighting]:
            places = zip(batches[indexes].tolist(), streams[indexes].tolist(), strict=True)
            times = zip(observed_s[indexes].tolist(), arrival_s[indexes].tolist(), strict=True)
            return [
                Sighting(arrivals[batch].senders[stream], layout is STATUS, *time_s, steady_s)
                for (batch, stream), time_s in zip(places, times, strict=True)
            ]

        delay_s = arrival_s - observed_s
        stations, lacks_fix = self._locate(frames, is_new, delay_s > self.pace.late_s, sightings_of)
        self.frames_without_station += int((is_new & (stations == NOWHERE)).sum())
        self._count("duplicates", stations[~is_new])
        if not len(order := _by_station(stations, is_new)):
            return
        self._count("statuses" if layout is STATUS else "strokes", stations[order])
        if layout is STROKE:
            # A time in the future would make every stroke after it look late.
            self.rows["stroke_tick"] *= self.rows["stroke_tick"] < (arrivals[-1].arrival_s + EARLY_S) * TICKS_PER_S
            count_gaps(self.rows, stations[order], frames.ticks[order], frames.fields["number"][order])

        freshness = np.where(delay_s < -self.pace.late_s, -observed_s, observed_s)
        freshest = _last_of_the_highest(order, stations[order], freshness[order])
        heard, latest = stations[freshest], frames.take(freshest)
        is_alive, is_present = self._follow(heard, latest, delay_s[freshest], steady_s)
        if layout is STATUS:
            self._note_statuses(heard, latest, is_alive, is_present, steady_s)
            self.rows["lacks_fix"][heard[is_present]] = lacks_fix[freshest[is_present]]
        heard, freshest, latest = heard[is_alive], freshest[is_alive], latest.where(is_alive)
        self.rows["delay_s"][heard] = delay_s[freshest]
        self.rows["arrived_s"][heard], self.rows["heard_s"][heard] = arrival_s[freshest], steady_s
        self.rows["time_dialect"][heard], self.rows["big_endian"][heard] = latest.time_dialects(), latest.big_endian
        self._note_senders(heard.tolist(), [seen.sender for seen in sightings_of(freshest)])

    def _locate(
        self, frames: Frames, is_new: Mask, is_late: Mask, sightings_of: Callable[[Integers], list[Sighting]]
    ) -> tuple[Integers, Mask]:
        """Each frame's station, and whether it shows that the station has no fix."""
        stations, lacks_fix = self.locator.locate(frames, may_add=False), np.zeros(len(frames), bool)
        order = _by_station(stations, is_new)
        lasts = order[np.diff(stations[order], append=NOWHERE) != 0]
        for station, seen in zip(stations[lasts].tolist(), sightings_of(lasts), strict=True):
            self.strays.note_fix(station, seen)

        strays = np.flatnonzero(stations == NOWHERE)
        if not len(strays) and len(self.locator.stations) == len(self.rows):
            return stations, lacks_fix
        placed: _Placed = {}
        for part in self._in_turns(frames, strays, stations):
            fields = frames.fields[part]
            places = zip(fields["longitude"].tolist(), fields["latitude"].tolist(), strict=True)
            for at, seen, place, is_real in zip(part, sightings_of(part), places, has_position(fields), strict=True):
                position = place if is_real else None
                if is_new[at]:
                    stations[at], lacks_fix[at] = self._place(position, seen, is_late[at], placed)
                elif position is None:
                    stations[at] = self.strays.only_station_of(seen.sender)
        if (missing := len(self.locator.stations) - len(self.rows)) > 0:
            self.rows = np.concatenate([self.rows, blank_rows(missing)])
            self.rows["lacks_fix"][-missing:] = [not each.has_position for each in self.locator.stations[-missing:]]
        if len(copies := strays[~is_new[strays] & (stations[strays] == NOWHERE)]):
            stations[copies] = self.locator.locate(frames.take(copies), may_add=False)
        return stations, lacks_fix

    def _in_turns(self, frames: Frames, strays: Integers, stations: Integers) -> Iterator[Integers]:
        """The strays to place one by one. The first stroke from each place makes the station of the rest."""
        if frames.layout is STROKE:
            positions, lengths = frames.position_runs
            firsts = np.sort(np.unique(position_keys(positions).repeat(lengths)[strays], return_index=True)[1])
            yield strays[firsts]
            strays = np.delete(strays, firsts)
            stations[strays] = self.locator.locate(frames, may_add=False)[strays]
            strays = strays[stations[strays] == NOWHERE]
        yield strays

    def _place(self, position: Position | None, seen: Sighting, is_late: bool, placed: _Placed) -> tuple[int, bool]:
        if seen.is_status or (seen.sender, position) not in placed:
            may_add = not (is_late and self.doubts_late_frames) or self._goes_on(position, seen)
            placed[seen.sender, position] = self.strays.place(position, seen, may_add)
        return placed[seen.sender, position]

    def _goes_on(self, position: Position | None, seen: Sighting) -> bool:
        """Whether late frames of an unknown station have kept coming, as a copy of an old file's would not."""
        if len(self._late_since_s) >= _REMEMBERED_LATE:
            self._late_since_s.clear()
        key = (round(position[0], 2), round(position[1], 2)) if position else seen.sender
        if seen.steady_s - self._late_since_s.get(key, -np.inf) > self.pace.silent_s:
            self._late_since_s[key] = seen.steady_s
        return seen.steady_s - self._late_since_s[key] >= self.pace.period_s

    def _follow(self, heard: Integers, latest: Frames, delay_s: Floats, steady_s: float) -> tuple[Mask, Mask]:
        column = self.rows["status_timing" if latest.layout is STATUS else "stroke_timing"]
        is_trusted = steady_s - self.rows["heard_s"][heard] <= self.pace.silent_s
        for at in np.flatnonzero(np.isnan(self.rows["arrived_s"][heard])).tolist():
            is_trusted[at] = not self.locator.stations[heard[at]].registered  # It exists only by these frames.
        timing = column[heard]
        freshest = Freshest(latest.ticks / TICKS_PER_S, delay_s, frame_hashes(latest.rows, _WEIGHTS))
        verdicts = follow(timing, freshest, is_trusted, self.pace, steady_s)
        column[heard] = timing
        return verdicts

    def _note_statuses(
        self, heard: Integers, latest: Frames, is_alive: Mask, is_present: Mask, steady_s: float
    ) -> None:
        """An old frame's values are shown while there are no others, but are never judged."""
        has_no_better = self.rows["has_old_status"][heard] | np.isinf(self.rows["status_heard_s"][heard])
        if (is_shown := is_present | has_no_better).any():
            self.rows["status"][heard[is_shown]] = decode_table(latest.where(is_shown))
            self.rows["has_old_status"][heard[is_shown]] = ~is_present[is_shown]
        self.rows["status_heard_s"][heard[is_alive]] = steady_s

    def _note_senders(self, stations: list[int], senders: list[Sender]) -> None:
        for station, sender in zip(stations, senders, strict=True):
            self.senders[station] = sender
            if modem := self._known_modems.of(sender):
                self.modems[station] = modem
            elif self.modems:
                self.modems.pop(station, None)

    def _record_rejects(self, rejected: list[Rejected]) -> None:
        """A damaged frame's position may be damaged too, so it never makes a new station."""
        placed: set[int] = set()
        for frames, pieces in whole_frames(rejected):
            stations = self.locator.locate(frames, may_add=False)
            self._count("rejects", stations)
            placed.update(id(piece) for piece, station in zip(pieces, stations.tolist(), strict=True) if station >= 0)
        for piece in rejected:
            if id(piece) not in placed and (station := self.strays.only_station_of(piece.sender)) != NOWHERE:
                self.rows["rejects"][station] += piece.frames

    def _count(self, column: str, stations: Integers) -> None:
        self.rows[column] += np.bincount(stations[stations != NOWHERE], minlength=len(self.rows))


def _by_station(stations: Integers, is_new: Mask) -> Integers:
    """The new frames that have a station: by station, and within a station in the order of arrival."""
    order = np.flatnonzero(is_new & (stations != NOWHERE))
    return order[np.argsort(stations[order].astype(np.uint16), kind="stable")]


def _last_of_the_highest(order: Integers, stations: Integers, values: Floats) -> Integers:
    firsts = np.flatnonzero(np.diff(stations, prepend=NOWHERE))
    is_highest = values == np.maximum.reduceat(values, firsts).repeat(np.diff(firsts, append=len(values)))
    lasts: Integers = order[is_highest][np.diff(stations[is_highest], append=NOWHERE) != 0]
    return lasts
