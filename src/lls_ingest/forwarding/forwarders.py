"""Starts the configured relays and the JetStream link, each on its own thread."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Protocol

from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import start_thread
from lls_ingest.forwarding.relay import Relayer
from lls_ingest.forwarding.source import Source
from lls_ingest.forwarding.target import Target
from lls_ingest.ingest.framer import Sender
from lls_ingest.receiving.batcher import Intake
from lls_ingest.settings.model import Settings


class _Forwarder(Protocol):
    targets: list[Target]
    sources: list[Source]

    def run(self) -> None: ...

    def stop(self) -> None: ...


class _IntakeFromAfar:
    """The intake, for another thread's loop."""

    def __init__(self, intake: Intake, sender: Sender) -> None:
        self._intake = intake
        self._sender = sender
        self._loop = asyncio.get_running_loop()

    async def take(self, data: bytes, day: date | None) -> None:
        await self._on_daemons_loop(self._intake.take_when_there_is_room(self._sender, data, day, is_news=True))

    async def synced(self) -> None:
        await self._on_daemons_loop(self._intake.synced())

    async def _on_daemons_loop(self, work: Coroutine[None, None, None]) -> None:
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))


class Forwarders:
    def __init__(self, settings: Settings, intake: Intake, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._all: list[_Forwarder] = [Relayer(relay, settings) for relay in settings.relay]
        if settings.nats:
            from lls_ingest.forwarding.jetstream import JetStreamLink  # Here, because nats-py is an extra.

            archiver = _IntakeFromAfar(intake, Sender("nats", settings.nats.stream, 0))
            self._all.append(JetStreamLink(settings.nats, settings, archiver))

    @property
    def positions(self) -> list[Path]:
        return [source.position for each in self._all for source in each.sources]

    def take_positions(self) -> None:
        """Before the first frame, which could be a late one that a new reader would take for old."""
        for source in (source for each in self._all for source in each.sources):
            with suppress(OSError, ValueError):  # Its thread tries again, and reports it.
                source.follower()

    def start(self) -> None:
        for each in self._all:
            name = " and ".join(target.name for target in each.targets)
            self._supervisor.watch_thread(name, start_thread(name, each.run), each.stop)

    def totals(self) -> dict[str, object]:
        return {"targets": [target.totals() for each in self._all for target in each.targets]}
