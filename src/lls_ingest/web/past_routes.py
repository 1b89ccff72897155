"""The paths that tell of the past: the history, and a station's days."""

import asyncio
import re
from collections.abc import Callable, Generator
from contextlib import suppress
from datetime import date, datetime
from typing import TypeVar

from aiohttp import web

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.formats.beijing import BEIJING
from lls_ingest.health.snapshot import Snapshot
from lls_ingest.history.reading import Query, find_events, newest_first
from lls_ingest.maintenance.watch import MaintenanceWatch
from lls_ingest.reports.days import DaySummaries
from lls_ingest.stations.locator import Station
from lls_ingest.web.disk_reader import DiskReader
from lls_ingest.web.today import past_statuses, plot_columns

_T = TypeVar("_T")
_DISK_PATIENCE_S = 3.0
_REFRESH_PATIENCE_S = 1.5
_USUAL_EVENTS, _MOST_EVENTS = 100, 1000


class PastRoutes:
    def __init__(self, snapshot: Callable[[], Snapshot], maintenance: MaintenanceWatch, days: DaySummaries) -> None:
        self._snapshot, self._maintenance, self._days = snapshot, maintenance, days
        self._history_reader = DiskReader(_DISK_PATIENCE_S)
        self._plot_reader = DiskReader(_DISK_PATIENCE_S)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/history", self._history),
            web.get("/api/stations/{id}/days", self._station_days),
            web.get("/api/stations/{id}/days/{day}", self._station_day),
        ]

    async def _history(self, request: web.Request) -> web.Response:
        snapshot = self._snapshot()
        query = Query(request.query.get("station") or None, limit=_limit(request.query.get("limit")))
        if before := request.query.get("before"):
            query = query._replace(before_s=_unix_s(before))
        steps = find_events(ArchiveDirectory.of(snapshot.settings), self._maintenance.windows, query, snapshot.now_s)
        return web.json_response({"events": newest_first(await _read(self._history_reader, steps), query.limit)})

    async def _station_days(self, request: web.Request) -> web.Response:
        """From memory. `pending` says that the figures have yet to be checked against the archive."""
        station, is_fresh = self._station(request), self._days.ask()
        with suppress(TimeoutError):
            async with asyncio.timeout(_REFRESH_PATIENCE_S):
                while not is_fresh():  # noqa: ASYNC110 - An event cannot be set from another thread.
                    await asyncio.sleep(0.02)
        is_pending = not is_fresh()
        return web.json_response(
            {"days": self._days.of_station(station, self._snapshot().now_s), "pending": is_pending}
        )

    async def _station_day(self, request: web.Request) -> web.Response:
        steps = past_statuses(self._snapshot(), self._station(request), _day(request.match_info["day"]))
        return web.json_response(plot_columns(await _read(self._plot_reader, steps)))

    def _station(self, request: web.Request) -> Station:
        for station in self._snapshot().picture.stations:
            if station.id == request.match_info["id"]:
                return station
        raise web.HTTPNotFound(text="no such station\n")


async def _read(reader: DiskReader, steps: Generator[_T, None, None]) -> list[_T]:
    try:
        return await reader.collect(steps)
    except OSError as error:
        raise web.HTTPServiceUnavailable(text=f"{error.strerror or error}\n") from None


def _limit(text: str | None) -> int:
    if text and not re.fullmatch("[1-9][0-9]{0,8}", text):
        raise web.HTTPBadRequest(text=f"limit must be a number from 1 to {_MOST_EVENTS}\n")
    return min(int(text or _USUAL_EVENTS), _MOST_EVENTS)


def _unix_s(text: str) -> float:
    with suppress(ValueError):
        # The plus sign of a zone that was not escaped arrives as a space.
        time = datetime.fromisoformat(re.sub(r"(?<=:\d\d)(\.\d+)? (?=\d\d:\d\d$)", r"\1+", text))
        return min(max(time.replace(tzinfo=time.tzinfo or BEIJING).timestamp(), 0), Query().before_s)
    raise web.HTTPBadRequest(text="before must be a time such as 2026-07-01T08:00:00\n")


def _day(text: str) -> date:
    if re.fullmatch("2[0-9]{3}-[0-9]{2}-[0-9]{2}", text):
        with suppress(ValueError):
            return date.fromisoformat(text)
    raise web.HTTPBadRequest(text="the day must be written as 2026-07-01\n")
