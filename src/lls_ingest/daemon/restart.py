"""The daemon's two ends of a restart: taking over from the process before, and handing over to the next."""

from pathlib import Path

from lls_ingest.daemon.parts import Parts
from lls_ingest.ingest.days import Parcel
from lls_ingest.ingest.framer import Sender
from lls_ingest.systemd import handover
from lls_ingest.systemd.manager import ServiceManager
from lls_ingest.transport.proxied import ProxyState


class Restart:
    def __init__(self, manager: ServiceManager, parts: Parts) -> None:
        self._parts = parts
        self._store = handover.Store(manager)
        self._inherited = handover.Inheritance()

    def open_listeners(self, config: Path | None) -> None:
        inherited = self._inherited = self._store.inherit()
        self._parts.listeners.open(inherited.activated, inherited.listeners, inherited.memory.kernel_drops, config)

    def take_over(self) -> None:
        parts, memory = self._parts, self._inherited.memory
        parts.filed.inherit(memory.parcels())
        proxied = ProxyState(memory.proxy_sources, memory.proxy_headers)
        wrapped = [(Sender(*sender), setting, state) for sender, setting, state in memory.envelopes]
        parts.unwrapper.recall(wrapped, tails := memory.senders())
        parts.listeners.adopt(self._inherited.each_connection(), tails, proxied)
        for sender, tail in tails.items():
            parts.batcher.feed("none", sender, tail)
            if sender.transport != "udp":  # Its connection is gone.
                parts.batcher.end(sender)
        parts.batcher.flush()
        self._inherited.memory = handover.Memory()

    async def empty_store(self) -> None:
        """Once the start has succeeded. Until the frames are synced, a crash leaves them to the next process."""
        self._store.release_sockets()
        await self._parts.filed.synced()
        await self._inherited.set_unreadable_aside(self._parts.directory.quarantine)
        self._store.release_memory()

    def hand_over(self, unwritten: list[Parcel]) -> bool:
        """False if the frames could not be left with systemd."""
        parts, proxied = self._parts, self._parts.listeners.proxy_state()
        memory = handover.Memory(
            tails=list((parts.framer.tails() | parts.documents.tails()).items()),
            unwritten=[(parcel.kind, parcel.day, parcel.data) for parcel in (*unwritten, *parts.filed.inherited)],
            kernel_drops=parts.listeners.drops_by_socket(),
            envelopes=list(parts.unwrapper.saved()),
            proxy_sources=proxied.sources,
            proxy_headers=proxied.headers,
        )
        is_left = self._store.leave_memory(memory, self._inherited.unreadable)
        listening, connections = parts.listeners.sockets()
        self._store.leave_sockets([sock for sock in listening if sock not in self._inherited.activated], connections)
        return is_left
