"""Starts the configured relays and the JetStream link, each on its own thread."""

import asyncio
from collections.abc import Coroutine, Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Protocol

from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import start_thread
from lls_ingest.forwarding.relay import Relayer
from lls_ingest.forwarding.source import Source
from lls_ingest.forwarding.target import Target
from lls_ingest.ingest.framer import Sender
from lls_ingest.receiving.filed import FiledFrames
from lls_ingest.settings.model import Settings
from lls_ingest.totals import Totals


class _Forwarder(Protocol):
    targets: list[Target]
    sources: list[Source]

    def run(self) -> None: ...

    def stop(self) -> None: ...


class _ThreadsafeArchiver:
    """Takes a consumer's frames from its own thread to the daemon's loop."""

    def __init__(self, filed: FiledFrames, sender: Sender) -> None:
        self._filed, self._sender, self._loop = filed, sender, asyncio.get_running_loop()

    async def take(self, data: bytes, day: date | None) -> None:
        await self._on_daemons_loop(self._filed.take(self._sender, data, day, is_news=True))

    async def synced(self) -> None:
        await self._on_daemons_loop(self._filed.synced())

    async def _on_daemons_loop(self, work: Coroutine[None, None, None]) -> None:
        await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))


def _relays(settings: Settings, _filed: FiledFrames) -> Iterator[_Forwarder]:
    return (Relayer(relay, settings) for relay in settings.relay)


def _jetstream(settings: Settings, filed: FiledFrames) -> Iterator[_Forwarder]:
    if settings.nats:
        from lls_ingest.forwarding.jetstream import JetStreamLink  # Here, because nats-py is an extra.

        yield JetStreamLink(
            settings.nats, settings, _ThreadsafeArchiver(filed, Sender("nats", settings.nats.stream, 0))
        )


_KINDS = (_relays, _jetstream)


class Forwarders:
    def __init__(self, settings: Settings, filed: FiledFrames) -> None:
        self._all = [forwarder for kind in _KINDS for forwarder in kind(settings, filed)]

    @property
    def positions(self) -> list[Path]:
        return [source.position for each in self._all for source in each.sources]

    def take_positions(self) -> None:
        """Before the first frame, which could be a late one that a new reader would take for old."""
        for source in (source for each in self._all for source in each.sources):
            with suppress(OSError, ValueError):  # Its thread tries again, and reports it.
                source.follower()

    def start(self, supervisor: Supervisor) -> None:
        for each in self._all:
            name = " and ".join(target.name for target in each.targets)
            supervisor.watch_thread(name, start_thread(name, each.run), each.stop)

    def measure(self, totals: Totals) -> None:
        totals.targets = [replace(target.totals) for each in self._all for target in each.targets]
