"""Windows of maintenance, and what starting and ending do to a list of them. No I/O; the time is given.

Where the host's clock was wrong, the doubt goes to the alarm: a window that lies ahead of the clock silences
nothing, and one that an operator has ended stays ended.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated

from pydantic import Field

from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, day_of, timestamp
from lls_ingest.storage.state import HostTime, Name

LONGEST_NOTE = 200
_CLOCK_SLACK_S = 300
"""A clock that is set back by less than this does not interrupt a window that has just begun."""


@dataclass(frozen=True)
class Window:
    station: Name
    name: Name
    start_s: HostTime
    until_s: HostTime
    note: Annotated[str, Field(max_length=LONGEST_NOTE)] = ""
    was_ended: bool = False
    """By a command, at `until_s`."""

    def is_over(self, now_s: float) -> bool:
        return self.was_ended or now_s >= self.until_s

    def is_open(self, now_s: float) -> bool:
        return not self.is_over(now_s) and now_s >= self.start_s - _CLOCK_SLACK_S

    def described(self) -> dict[str, str]:
        return {"start": timestamp(self.start_s), "until": timestamp(self.until_s), "note": self.note}


def open_windows(windows: Iterable[Window], now_s: float) -> dict[str, Window]:
    return {window.station: window for window in windows if window.is_open(now_s)}


def started(
    windows: list[Window], names: Mapping[str, str], now_s: float, until_s: float, note: str | None
) -> list[Window]:
    """`names` is by station id. A station that is under maintenance already keeps its start, and gets the new end."""
    running = open_windows(windows, now_s)
    kept = [window for window in windows if window.station not in names or window.is_over(now_s)]
    for station, name in names.items():
        old = running.get(station) or Window(station, name, now_s, until_s)
        kept.append(Window(station, name, min(old.start_s, now_s), until_s, old.note if note is None else note))
    return kept


def ended(windows: list[Window], stations: Collection[str], now_s: float) -> list[Window]:
    """A window that lies ahead of the clock goes altogether."""
    kept = []
    for window in windows:
        if window.station not in stations or window.is_over(now_s):
            kept.append(window)
        elif window.start_s < now_s:
            kept.append(replace(window, until_s=now_s, was_ended=True))
    return kept


def spans_during(windows: Iterable[Window], first_day: date, last_day: date) -> dict[str, list[tuple[float, float]]]:
    """Each station's times under maintenance, cut to those days: Unix start and end, in order, with no overlap."""
    first_s, last_s = (day * DAY_S - UTC_OFFSET_S for day in (day_of(first_day), day_of(last_day) + 1))
    spans: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    for window in sorted(windows, key=lambda window: window.start_s):
        start_s, end_s = max(window.start_s, first_s), min(window.until_s, last_s)
        if start_s < end_s:
            own = spans[window.station]
            if own and start_s <= own[-1][1]:
                own[-1] = own[-1][0], max(own[-1][1], end_s)
            else:
                own.append((start_s, end_s))
    return dict(spans)
