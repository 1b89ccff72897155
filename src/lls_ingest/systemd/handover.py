"""What one process leaves to the next through systemd's descriptor store, so that a restart loses nothing.

Half-read frames, and those that the disk would not take, go in a memory file as JSON. Sockets go as they are, or
in bundles when there are many. Taking them changes nothing in the store: an entry is removed only when the new
process has no more need of it. An upgrade is such a restart, so later releases must read this format.
"""

import asyncio
import hashlib
import os
import socket
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from pathlib import Path
from typing import IO, Any, Literal

import structlog
from pydantic import BaseModel, ConfigDict, ValidationError

from lls_ingest.background.threads import in_thread
from lls_ingest.formats.codes import FrameKind
from lls_ingest.ingest.days import Parcel
from lls_ingest.ingest.framer import Sender
from lls_ingest.storage.durable import write_whole
from lls_ingest.systemd import bundles
from lls_ingest.systemd.manager import ServiceManager

log = structlog.get_logger()

# Bundles have the name of connections. A release that cannot open them then still removes them, and their
# sensors connect again. Under another name they would stay connected, with nobody reading.
_LISTENER, _CONNECTION, _MEMORY = "kept-listener", "kept-connection", "kept-memory"
_UNBUNDLED = 500
"""So many connections cost systemd little, and every release can take them."""
_BUNDLED_AT_ONCE = 32 * bundles.BUNDLE_SIZE


class Memory(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    version: Literal[1] = 1
    tails: list[tuple[tuple[str, str, int, int], bytes]] = []
    """Transport, host, port and socket inode, with that stream's undecided bytes."""
    unwritten: list[tuple[FrameKind, date, bytes]] = []
    kernel_drops: dict[int, int] = {}
    """By socket inode: the drops that have been reported already."""
    envelopes: list[tuple[tuple[str, str, int, int], str, dict[str, Any]]] = []
    """A stream as in `tails`, its `envelope` setting, and its envelope's state."""
    proxy_sources: dict[int, tuple[str, int]] = {}
    """By socket inode: the host and port that a connection's PROXY header named."""
    proxy_headers: dict[int, bytes] = {}
    """By socket inode: what has been read of a proxy's connection that is not yet admitted."""

    def senders(self) -> dict[Sender, bytes]:
        return {Sender(*sender): tail for sender, tail in self.tails}

    def parcels(self) -> list[Parcel]:
        return [Parcel(*parcel) for parcel in self.unwritten]


@dataclass
class Inheritance:
    activated: list[socket.socket] = field(default_factory=list)
    """From a socket unit, which goes on holding them."""
    listeners: list[socket.socket] = field(default_factory=list)
    connections: list[socket.socket] = field(default_factory=list)
    bundles: list[socket.socket] = field(default_factory=list)
    memory: Memory = field(default_factory=Memory)
    unreadable: list[bytes] = field(default_factory=list)
    """Memory files that are damaged, or of a later version."""

    def each_connection(self) -> Iterator[socket.socket]:
        """Opens one bundle at a time, so that there may be more connections than free descriptors."""
        while self.connections:
            yield self.connections.pop()
        while self.bundles:
            try:
                with self.bundles.pop() as bundle:
                    descriptors, is_whole = bundles.peek(bundle)
            except OSError as error:
                _unusable(_CONNECTION, error)
                continue
            if not is_whole:
                _unusable(_CONNECTION, "too few descriptors for all connections: raise LimitNOFILE= in the unit")
            yield from filter(None, (_socket(descriptor, _CONNECTION) for descriptor in descriptors))

    async def set_unreadable_aside(self, folder: Path) -> None:
        """For the frames in them. Tries until the disk takes them."""
        while self.unreadable:
            path = folder / f"handover-{hashlib.sha256(self.unreadable[0]).hexdigest()[:12]}.damaged"
            try:
                await in_thread(partial(write_whole, path, self.unreadable[0]))
            except OSError:
                await asyncio.sleep(1.0)
            else:
                log.error("handover_set_aside", file=str(path), bytes=len(self.unreadable.pop(0)))


class Store:
    """Our entries in systemd's descriptor store."""

    def __init__(self, manager: ServiceManager) -> None:
        self._manager = manager
        self._inherited_names = {name for _, name in manager.passed_descriptors()}

    def inherit(self) -> Inheritance:
        inheritance = Inheritance()
        kept = {_LISTENER: inheritance.listeners, _CONNECTION: inheritance.connections}
        for descriptor, name in self._manager.passed_descriptors():
            if name == _MEMORY:
                _read_memory(descriptor, inheritance)
            elif sock := _socket(descriptor, name, may_be_bundle=name == _CONNECTION):
                is_bundle = sock.family == socket.AF_UNIX
                (inheritance.bundles if is_bundle else kept.get(name, inheritance.activated)).append(sock)
        return inheritance

    def release_sockets(self) -> None:
        """While systemd holds a copy of a connection, closing ours would not end it."""
        self._release(_LISTENER)
        self._release(_CONNECTION)

    def release_memory(self) -> None:
        self._release(_MEMORY)

    def leave_memory(self, memory: Memory, unreadable: Sequence[bytes]) -> bool:
        """Replaces what was inherited. False if that failed, so that the caller must account for it."""
        try:
            with ExitStack() as stack:
                descriptors = []
                for text in (*unreadable, memory.model_dump_json().encode()):
                    file = stack.enter_context(_memory_file())
                    file.write(text)
                    file.flush()
                    descriptors.append(file.fileno())
                self.release_memory()
                self._store(_MEMORY, descriptors)
        except OSError as error:
            log.error("handover_failed", error=str(error), tail_bytes=sum(len(tail) for _, tail in memory.tails))
            return False
        return True

    def leave_sockets(self, listeners: Sequence[socket.socket], connections: Sequence[socket.socket]) -> None:
        self.release_sockets()
        waiting = [sock.fileno() for sock in connections]
        try:
            self._store(_LISTENER, [sock.fileno() for sock in listeners])
            self._store(_CONNECTION, waiting[:_UNBUNDLED])
            del waiting[:_UNBUNDLED]
            while waiting:
                self._store_bundles(waiting[:_BUNDLED_AT_ONCE])
                del waiting[:_BUNDLED_AT_ONCE]
        except OSError as error:
            log.error("handover_failed", error=str(error), connections_closed=len(waiting))

    def _store_bundles(self, descriptors: list[int]) -> None:
        with ExitStack() as stack:
            packed = [
                stack.enter_context(bundles.pack(descriptors[at : at + bundles.BUNDLE_SIZE])).fileno()
                for at in range(0, len(descriptors), bundles.BUNDLE_SIZE)
            ]
            self._store(_CONNECTION, packed)

    def _store(self, name: str, descriptors: Sequence[int]) -> None:
        if not self._manager.store(name, descriptors):
            raise OSError(f"systemd could not be given {name}")

    def _release(self, name: str) -> None:
        if name in self._inherited_names and self._manager.remove_from_store(name):
            self._inherited_names.remove(name)


def _memory_file() -> IO[bytes]:
    """Not on a disk if it can be helped, since the disk may be why there are frames to hand over."""
    with suppress(AttributeError, OSError):  # A Python built against glibc before 2.27 lacks the function.
        return os.fdopen(os.memfd_create(_MEMORY), "wb")
    with suppress(OSError):
        return tempfile.TemporaryFile(dir="/dev/shm")
    return tempfile.TemporaryFile()


def _read_memory(descriptor: int, inheritance: Inheritance) -> None:
    """Adds to what is there: a removal that did not reach systemd leaves two memories."""
    try:
        with os.fdopen(descriptor, "rb") as file:
            file.seek(0)
            text = file.read()
        memory = Memory.model_validate_json(text)
    except OSError as error:
        _unusable(_MEMORY, error)
    except ValidationError as error:
        _unusable(_MEMORY, error)
        inheritance.unreadable.append(text)
    else:
        inheritance.memory.tails += memory.tails
        inheritance.memory.envelopes += memory.envelopes
        inheritance.memory.unwritten += memory.unwritten
        inheritance.memory.kernel_drops |= memory.kernel_drops
        inheritance.memory.proxy_sources |= memory.proxy_sources
        inheritance.memory.proxy_headers |= memory.proxy_headers


def _socket(descriptor: int, name: str, *, may_be_bundle: bool = False) -> socket.socket | None:
    try:
        sock = socket.socket(fileno=descriptor)
    except OSError as error:
        _unusable(name, error)
        return None
    if sock.family in (socket.AF_INET, socket.AF_INET6) or (may_be_bundle and sock.family == socket.AF_UNIX):
        return sock
    sock.close()
    _unusable(name, "not a UDP or TCP socket")
    return None


def _unusable(name: str, error: object) -> None:
    log.error("inheritance_unusable", name=name, error=str(error)[:300])
