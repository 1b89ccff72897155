"""What each path answers. All of it is read-only, and only a `DiskReader` touches the archive."""

import json
import mimetypes
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from importlib.resources import files
from typing import Any

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import ValidationError

from lls_ingest.health.snapshot import Snapshot
from lls_ingest.web.disk_reader import DiskReader
from lls_ingest.web.metrics import render_metrics
from lls_ingest.web.overview import Overview, Query
from lls_ingest.web.today import file_sizes, plot_columns, station_statuses

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_SIZES_PATIENCE_S = 0.5
_PLOT_PATIENCE_S = 3.0


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot]) -> None:
        self._snapshot = snapshot
        self._size_reader = DiskReader(_SIZES_PATIENCE_S)
        self._plot_reader = DiskReader(_PLOT_PATIENCE_S)
        self._files: list[dict[str, Any]] = []
        # In memory, so that an upgrade under a running daemon cannot mix two versions of the page.
        self._static = {file.name: file.read_bytes() for file in (files(__package__) / "static").iterdir()}

    def application(self) -> web.Application:
        application = web.Application()
        application.on_response_prepare.append(_add_headers)
        application.add_routes(
            [
                web.get("/", self._static_file),
                web.get("/static/{name}", self._static_file),
                web.get("/healthz", self._healthz),
                web.get("/metrics", self._metrics),
                web.get("/api/page/overview", self._overview),
                web.get("/api/page/roster", self._roster),
                web.get("/api/status", self._status),
                web.get("/api/stations", self._stations),
                web.get("/api/stations/{id}/today", self._station_today),
            ]
        )
        return application

    async def _static_file(self, request: web.Request) -> web.Response:
        if (name := request.match_info.get("name", "index.html")) not in self._static:
            raise web.HTTPNotFound
        return web.Response(body=self._static[name], content_type=mimetypes.guess_type(name)[0], charset="utf-8")

    async def _healthz(self, _request: web.Request) -> web.Response:
        problem = self._snapshot().why_not_storing()
        return web.Response(status=503 if problem else 200, text=f"{problem or 'ok'}\n")

    async def _metrics(self, _request: web.Request) -> web.Response:
        return web.Response(body=render_metrics(self._snapshot()), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _overview(self, request: web.Request) -> web.Response:
        try:
            query = Query.model_validate(dict(request.query))
        except ValidationError as error:
            fault = error.errors()[0]
            raise web.HTTPBadRequest(text=f"{fault['loc'][0]}: {fault['msg']}\n") from None
        return _compact(_overview_of(self._snapshot().stations_json).answer(query))

    async def _roster(self, _request: web.Request) -> web.Response:
        return _compact(_overview_of(self._snapshot().stations_json).roster)

    async def _status(self, _request: web.Request) -> web.Response:
        with suppress(TimeoutError):  # The sizes stay as they were last seen.
            self._files = await self._size_reader.collect(file_sizes(self._snapshot()))
        return web.json_response(self._snapshot().status() | {"files": self._files})

    async def _stations(self, _request: web.Request) -> web.Response:
        return web.json_response(text=self._snapshot().stations_json)

    async def _station_today(self, request: web.Request) -> web.Response:
        """From today's file, so that it costs no memory and is whole after a restart."""
        snapshot, station_id = self._snapshot(), request.match_info["id"]
        if all(station.id != station_id for station in snapshot.picture.stations):
            raise web.HTTPNotFound(text="no such station\n")
        try:
            tables = await self._plot_reader.collect(station_statuses(snapshot, station_id))
        except OSError as error:
            raise web.HTTPServiceUnavailable(text=f"{error.strerror or error}\n") from None
        return web.json_response(plot_columns(tables))


@lru_cache(maxsize=1)
def _overview_of(stations_json: str) -> Overview:
    """Made once for each snapshot, however many pages are open."""
    return Overview(json.loads(stations_json))


def _compact(answer: object) -> web.Response:
    return web.json_response(text=json.dumps(answer, ensure_ascii=False, separators=(",", ":")))


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
