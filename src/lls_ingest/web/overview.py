"""What the page polls: a letter for each station, and figures only for those on the screen.

So the size of an answer hardly depends on the network or its state. Names and positions are in the roster, which the
page fetches again only when its tag changes.
"""

import json
import math
import zlib
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field

from lls_ingest.web.words import Language, words_in

PAGE_ROWS = 50
MOST_IN_ATTENTION = 9
MOST_REGIONS = 200
_NOTE_CHARACTERS = 40
_UNREGISTERED = "unregistered"
_TROUBLE = ("silent", "degraded")
_RANKS = {"silent": 0, "degraded": 0, "maintenance": 1, "ok": 2}

_Described = dict[str, Any]
"""A station, as `/api/stations` has it."""
_Column = Literal[
    "id", "name", "reasons", "last_frame", "delay_s", "frames", "rejects", "duplicates", "strokes_lost", "sender"
]
_ROW_FIELDS = (*get_args(_Column), "registered", "state", "since")


class Query(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    region: str = ""
    west: float = -math.inf
    east: float = math.inf
    south: float = -math.inf
    north: float = math.inf
    state: Literal["", "trouble", "silent", "degraded", "maintenance", "ok"] = ""
    text: str = ""
    sort: Literal["state", "since"] | _Column = "state"
    descending: bool = False
    offset: Annotated[int, Field(ge=0)] = 0
    station: str = ""

    def covers(self, station: _Described) -> bool:
        if station["longitude"] is None:
            is_in_sight = all(map(math.isinf, (self.west, self.east, self.south, self.north)))
        else:
            is_in_sight = (
                self.west <= station["longitude"] <= self.east and self.south <= station["latitude"] <= self.north
            )
        return is_in_sight and self.region in ("", _region(station))

    def matches(self, station: _Described) -> bool:
        states = _TROUBLE if self.state == "trouble" else (self.state,)
        text = self.text.strip().casefold()
        return (not self.state or _shown_state(station) in states) and (not text or text in _searchable(station))


class Overview:
    """The stations at one moment."""

    def __init__(self, stations: list[_Described]) -> None:
        places = [
            [
                station["id"],
                station["name"] if station["registered"] else None,
                *(station[axis] and round(station[axis], 3) for axis in ("longitude", "latitude")),
            ]
            for station in stations
        ]
        self.roster = {"tag": zlib.crc32(json.dumps(places).encode()), "stations": places}
        self._stations = stations
        self._ranked = _newest_trouble_first(stations)

    def answer(self, query: Query) -> dict[str, Any]:
        covered = [station for station in self._ranked if query.covers(station)]
        listed = _sorted([station for station in covered if query.matches(station)], query)
        last_page = max(len(listed) - 1, 0) // PAGE_ROWS
        offset = min(query.offset, last_page * PAGE_ROWS)
        counts = Counter(map(_shown_state, covered))
        return {
            "roster": self.roster["tag"],
            "states": "".join(
                _shown_state(station)[0] if query.region in ("", _region(station)) else "-"
                for station in self._stations
            ),
            "troubled": sum(map(_is_troubled, self._stations)),
            "regions": self._regions(),
            "counts": {state: counts[state] for state in _RANKS},
            "attention": [_row(station) for station in covered[:MOST_IN_ATTENTION] if _is_troubled(station)],
            "listed": len(listed),
            "offset": offset,
            "page_rows": PAGE_ROWS,
            "rows": [_row(station) for station in listed[offset : offset + PAGE_ROWS]],
            "station": next((station for station in self._stations if station["id"] == query.station), None),
        }

    def _regions(self) -> list[tuple[str, int, int]]:
        """The largest regions: the name, how many stations, and how many of them are in trouble."""
        sizes = Counter(map(_region, self._stations))
        troubled = Counter(_region(station) for station in self._stations if _is_troubled(station))
        return sorted((region, size, troubled[region]) for region, size in sizes.most_common(MOST_REGIONS))


def _region(station: _Described) -> str:
    """The metadata names no province, but a station's id begins with its block number."""
    return str(station["id"][:2]) if station["registered"] else _UNREGISTERED


def _shown_state(station: _Described) -> str:
    return "maintenance" if station["maintenance"] else str(station["state"])


def _is_troubled(station: _Described) -> bool:
    return _shown_state(station) in _TROUBLE


def _newest_trouble_first(stations: list[_Described]) -> list[_Described]:
    """Times sort as text, since all are in one zone."""
    ranked = sorted(stations, key=lambda station: (station["state"] != "silent", station["id"]))
    ranked.sort(key=lambda station: (_is_troubled(station) and station["since"]) or "", reverse=True)
    return sorted(ranked, key=lambda station: _RANKS[_shown_state(station)])


def _sorted(ranked: list[_Described], query: Query) -> list[_Described]:
    """A station without the value comes last, whichever way the order runs."""
    if query.sort == "state":
        return ranked[::-1] if query.descending else ranked
    # GB 18030 has the common characters in the order of their pinyin.
    key: Callable[[Any], Any] = (lambda name: name.encode("gb18030")) if query.sort == "name" else lambda value: value
    known = [station for station in ranked if station[query.sort] is not None]
    known.sort(key=lambda station: key(station[query.sort]), reverse=query.descending)
    return known + [station for station in ranked if station[query.sort] is None]


def _searchable(station: _Described) -> str:
    """In both languages, so that a filter holds when the reader switches."""
    texts = [station["id"], station["name"], station["sender"] or ""]
    for words in map(words_in, get_args(Language)):
        texts += [words[_UNREGISTERED]] * (not station["registered"])
        texts += [
            words.get(f"why.{reason}") or words["why.limit"].format(what=words[reason]) for reason in station["reasons"]
        ]
    return " ".join(texts).casefold()


def _row(station: _Described) -> _Described:
    """Of the status values, only those that are out of limits."""
    maintenance, status = station["maintenance"], station["status"] or {}
    if maintenance:
        note = maintenance["note"] or ""
        note = note if len(note) <= _NOTE_CHARACTERS else f"{note[:_NOTE_CHARACTERS]}…"
        maintenance = {"until": maintenance["until"], "note": note}
    return {
        **{name: station[name] for name in _ROW_FIELDS},
        "maintenance": maintenance,
        "status": {name: status[name] for name in station["reasons"] if name in status},
    }
