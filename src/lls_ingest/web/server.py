"""Serves HTTP from a thread and an event loop of its own, so that no client can delay ingest."""

import asyncio
import socket
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from aiohttp import web

from lls_ingest.background.threads import start_thread
from lls_ingest.health.snapshot import Snapshot
from lls_ingest.web.past_routes import PastRoutes
from lls_ingest.web.routes import Routes

MAX_CLIENTS = 48
"""With the ones being accepted, well within the descriptors that the listeners leave free."""
_ACCEPTS_PER_TURN = 8
_BACKLOG = 128
_LONGEST_CONNECTION_S = 60.0


class _Clients:
    """The oldest connection makes room for a new one, so slow clients can lock nobody out."""

    def __init__(self, server: web.Server) -> None:
        self._server = server
        self._handlers: deque[tuple[float, web.RequestHandler]] = deque()

    def admit(self) -> asyncio.Protocol:
        self.prune()
        handler = self._server()
        self._handlers.append((time.monotonic(), handler))
        return handler

    def prune(self) -> None:
        now = time.monotonic()
        # A handler has no transport for a moment at first, and for good once its client has gone.
        self._handlers = deque(each for each in self._handlers if each[1].transport or now - each[0] < 0.1)
        connected = [(since, handler.transport) for since, handler in self._handlers if handler.transport]
        for place, (since, transport) in enumerate(connected):
            if len(connected) - place >= MAX_CLIENTS or now - since > _LONGEST_CONNECTION_S:
                transport.abort()


class WebServer:
    def __init__(self, sock: socket.socket, snapshot: Callable[[], Snapshot], past: PastRoutes) -> None:
        self._past = past
        self._socket = sock
        self._snapshot = snapshot
        self._stopping: Future[None] = Future()
        self.finished = start_thread("http", lambda: asyncio.run(self._serve()))

    def stop(self) -> None:
        self._stopping.set_result(None)

    async def _serve(self) -> None:
        application = Routes(self._snapshot).application()
        application.add_routes(self._past.routes())
        runner = web.AppRunner(application, access_log=None, handler_cancellation=True, shutdown_timeout=0.1)
        await runner.setup()
        assert runner.server
        clients, stopping = _Clients(runner.server), asyncio.wrap_future(self._stopping)
        server = await asyncio.get_running_loop().create_server(
            clients.admit, sock=self._socket, backlog=_ACCEPTS_PER_TURN
        )
        self._socket.listen(_BACKLOG)  # asyncio takes one number for both.
        try:
            while not stopping.done():
                await asyncio.wait([stopping], timeout=_LONGEST_CONNECTION_S / 10)
                clients.prune()
        finally:
            server.close()
            await runner.cleanup()
