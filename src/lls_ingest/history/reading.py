"""Finds events, with or without a daemon.

Those of maintenance are read from its windows, so they are there even if no daemon ran when one began or ended.
No two events have the same time, so the time of one page's last event leads to the next page.
"""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.history.files import Event, EventFiles, event_time, events_in, reaches
from lls_ingest.maintenance.windows import Window


class Query(NamedTuple):
    station: str | None = None
    since_s: float = 0
    before_s: float = 1e10
    limit: int | None = None


def find_events(
    directory: ArchiveDirectory, windows: list[Window], query: Query, now_s: float
) -> Generator[list[Event], None, None]:
    """A list for each file read, to be joined by `newest_first`."""
    since_us, before_us = round(query.since_s * 1e6), round(query.before_s * 1e6)
    since, times = event_time(since_us), set[str]()
    for path in reversed(EventFiles(directory).paths()):
        if not times or reaches(path, since):
            yield (events := list(islice(events_in(path, since, event_time(before_us), query.station), query.limit)))
            times.update(str(event["time"]) for event in events)
            if query.limit and len(times) >= query.limit:  # Only later events can still get onto the page.
                since = sorted(times)[-query.limit]
    edges = [
        (unix_us, action, window)
        for unix_us, action, window in _edges(windows, now_s)
        if since_us <= unix_us < before_us and query.station in (None, window.station)
    ]
    yield [
        {"time": event_time(unix_us), "kind": "maintenance", "station": window.station, "name": window.name}
        | {"action": action, **window.described()}
        for unix_us, action, window in sorted(edges, key=lambda edge: -edge[0])[: query.limit]
    ]


def newest_first(found: Iterable[list[Event]], limit: int | None) -> list[Event]:
    events = {(event["time"], event["kind"]): event for events in found for event in events}
    return [events[key] for key in sorted(events, reverse=True)[:limit]]


def _edges(windows: list[Window], now_s: float) -> Iterator[tuple[int, str, Window]]:
    """Stations that began or ended together are set a microsecond apart."""
    taken: Counter[float] = Counter()
    for window in windows:
        for action, unix_s in [("start", window.start_s), ("end", window.until_s)][: 1 + window.is_over(now_s)]:
            yield round(unix_s * 1e6) + taken[unix_s], action, window
            taken[unix_s] += 1
