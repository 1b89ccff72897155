"""Runs the JetStream publisher and consumer, on a thread and loop of their own.

A message is whole frames of one daily file, on the subject `PREFIX.KIND.CENTRE`, with that file's day in a header.
"""

import asyncio
from concurrent.futures import Future
from contextlib import suppress

from lls_ingest.forwarding.nats_connection import Connection
from lls_ingest.forwarding.nats_consumer import Archiver, Consumer
from lls_ingest.forwarding.nats_publisher import Publisher
from lls_ingest.forwarding.source import Source
from lls_ingest.settings.forwarding import Nats
from lls_ingest.settings.model import Settings

_CANCEL_S = 0.6


class JetStreamLink:
    def __init__(self, nats_settings: Nats, settings: Settings, archiver: Archiver) -> None:
        self._settings = nats_settings
        self._stopping: Future[None] = Future()
        self.sources = [Source(f"nats-{nats_settings.stream}", settings)] if nats_settings.publish else []
        self._roles: list[Publisher | Consumer] = [Publisher(nats_settings, source) for source in self.sources]
        if nats_settings.consume:
            self._roles.append(Consumer(nats_settings, settings, archiver))
        self.targets = [role.target for role in self._roles]

    def stop(self) -> None:
        self._stopping.set_result(None)

    def run(self) -> None:
        try:
            asyncio.run(self._run())
        finally:
            for role in self._roles:
                if isinstance(role, Publisher):
                    role.close()
            for source in self.sources:
                source.close()

    async def _run(self) -> None:
        async with asyncio.TaskGroup() as group:
            tasks = {group.create_task(self._keep_trying(role)) for role in self._roles}
            await asyncio.shield(asyncio.wrap_future(self._stopping))
            while tasks:  # Before Python 3.12, wait_for swallows a cancellation that comes with its result.
                for task in tasks:
                    task.cancel()
                _, tasks = await asyncio.wait(tasks, timeout=_CANCEL_S)

    async def _keep_trying(self, role: Publisher | Consumer) -> None:
        """One way back from every failure: a new connection."""
        forbidden: set[str] = set()
        while not self._stopping.done():
            connection = Connection(self._settings, forbidden)
            try:
                async with connection.opened():
                    await role.run(connection)
            except Exception as error:  # noqa: BLE001 - nats-py raises many kinds, and none may stop ingest.
                if isinstance(role, Publisher):
                    with suppress(OSError, ValueError):  # The failure may be that of the archive itself.
                        role.update_lag()
                await asyncio.sleep(role.target.failed(error))
