"""What one process leaves to the next through systemd's descriptor store, so that a restart loses nothing.

Sockets go as they are. Half-read frames, and those that the disk would not take, go in a memory file as JSON.
An upgrade is such a restart, so later releases must read this format.
"""

import os
import socket
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

import structlog
from pydantic import BaseModel, ConfigDict, ValidationError

from lls_ingest.daemon.systemd import ServiceManager
from lls_ingest.formats.codes import FrameKind
from lls_ingest.ingest.framer import Sender
from lls_ingest.ingest.pipeline import Parcel

log = structlog.get_logger()

_LISTENER, _CONNECTION, _MEMORY = "kept-listener", "kept-connection", "kept-memory"


class Memory(BaseModel):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    version: Literal[1] = 1
    tails: list[tuple[tuple[str, str, int, int], bytes]] = []
    """Transport, host, port and socket inode, with that stream's undecided bytes."""
    unwritten: list[tuple[FrameKind, date, bytes]] = []
    kernel_drops: dict[int, int] = {}
    """By socket inode: the drops that have been reported already."""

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
    memory: Memory = field(default_factory=Memory)


def inherit(manager: ServiceManager) -> Inheritance:
    inheritance = Inheritance()
    kept = {_LISTENER: inheritance.listeners, _CONNECTION: inheritance.connections}
    for descriptor, name in manager.passed_descriptors():
        try:
            if name == _MEMORY:
                with os.fdopen(descriptor, "rb") as file:
                    file.seek(0)
                    inheritance.memory = Memory.model_validate_json(file.read())
                continue
            sock = socket.socket(fileno=descriptor)
            if sock.family not in (socket.AF_INET, socket.AF_INET6):
                sock.close()
                raise OSError("not a UDP or TCP socket")
            kept.get(name, inheritance.activated).append(sock)
        except (OSError, ValidationError) as error:
            log.error("inheritance_unusable", name=name, error=str(error)[:300])
    return inheritance


def claim(manager: ServiceManager) -> None:
    """Empties the store. While systemd holds a copy of a connection, closing ours would not end it."""
    for name in {name for _, name in manager.passed_descriptors()} & {_LISTENER, _CONNECTION, _MEMORY}:
        manager.remove_from_store(name)


def bequeath(
    manager: ServiceManager, listeners: list[socket.socket], connections: list[socket.socket], memory: Memory
) -> bool:
    """False if the memory could not be left, so that the caller must account for it."""
    try:
        with os.fdopen(os.memfd_create(_MEMORY), "wb") as file:
            file.write(memory.model_dump_json().encode())
            file.flush()
            if not manager.store(_MEMORY, [file.fileno()]):
                return False
    except OSError as error:
        log.error("handover_failed", error=str(error))
        return False
    manager.store(_LISTENER, [sock.fileno() for sock in listeners])
    manager.store(_CONNECTION, [sock.fileno() for sock in connections])
    return True
