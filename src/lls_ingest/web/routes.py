"""What each path answers. All of it is read-only."""

import asyncio
import mimetypes
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files

import numpy as np
from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.reader import read_batches
from lls_ingest.formats.beijing import date_of, day_number
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.layout import STATUS
from lls_ingest.formats.tables import blank_table, decode_table
from lls_ingest.stations.describe import status_columns
from lls_ingest.stations.locator import NOWHERE, Locator
from lls_ingest.web.metrics import render_metrics
from lls_ingest.web.snapshot import Snapshot

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_MOST_POINTS = 3000


class Routes:
    def __init__(self, snapshot: Callable[[], Snapshot]) -> None:
        self._snapshot = snapshot
        self._one_reader = asyncio.Lock()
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

    async def _status(self, _request: web.Request) -> web.Response:
        return web.json_response(self._snapshot().status())

    async def _stations(self, _request: web.Request) -> web.Response:
        return web.json_response(text=self._snapshot().stations_json)

    async def _station_today(self, request: web.Request) -> web.Response:
        """From today's file, so that it costs no memory and is whole after a restart."""
        async with self._one_reader:
            snapshot = self._snapshot()
            locator = Locator(snapshot.picture.stations)
            if (wanted := locator.index_of(request.match_info["id"])) == NOWHERE:
                raise web.HTTPNotFound(text="no such station\n")
            today, tables = day_number(snapshot.now_s), [blank_table(STATUS, 0)]
            path = ArchiveDirectory.of(snapshot.settings).daily_path(STATUS.kind, date_of(today))
            with suppress(FileNotFoundError), path.open("rb") as file:
                for batch in read_batches(file, NO_CHECKSUM):
                    for frames in (found.frames for found in batch.found if found.frames.layout is STATUS):
                        is_wanted = (locator.locate(frames, may_add=False) == wanted) & (frames.day == today)
                        tables.append(decode_table(frames.where(is_wanted)))
                    await asyncio.sleep(0)
        table = np.concatenate(tables)
        table = table[np.argsort(table["time_utc"], kind="stable")]
        return web.json_response(status_columns(table[:: 1 + len(table) // _MOST_POINTS]))


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
