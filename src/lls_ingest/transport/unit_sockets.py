"""Compares the sockets that systemd holds with the `[[listen]]` sections, and words the difference."""

import socket
from collections.abc import Container, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from lls_ingest.messages import Message, joined
from lls_ingest.settings.address import Address
from lls_ingest.settings.fields import Transport
from lls_ingest.settings.model import Listen
from lls_ingest.transport.sockets import local_address

_DIRECTIVES = {"udp": "ListenDatagram", "tcp": "ListenStream"}


class Bound(NamedTuple):
    transport: Transport
    address: Address

    @classmethod
    def of(cls, sock: socket.socket) -> Self:
        return cls("udp" if sock.type == socket.SOCK_DGRAM else "tcp", local_address(sock))

    def __str__(self) -> str:
        return f"{self.transport} {self.address}"

    def has_host_of(self, listen: Listen) -> bool:
        ours, wanted = self.address.host, listen.address.host
        # A bare port in a socket unit gives [::], which serves 0.0.0.0 too.
        covers = ours.version == 6 and ours.is_unspecified and wanted.is_unspecified
        return self.transport == listen.transport and (ours == wanted or covers)

    def fits(self, listen: Listen, *, exactly: bool) -> bool:
        if exactly:
            return self == (listen.transport, listen.address)
        return self.has_host_of(listen) and listen.address.port in (0, self.address.port)


def match(listeners: Sequence[Listen], sockets: Sequence[Bound], served: Container[int] = ()) -> dict[int, int]:
    """The index of its socket for each listener that has one and is not `served` yet, the exact addresses first."""
    matched: dict[int, int] = {}
    for exactly in (True, False):
        for index, listen in enumerate(listeners):
            for at, bound in enumerate(sockets):
                is_free = index not in served and index not in matched and at not in matched.values()
                if is_free and bound.fits(listen, exactly=exactly):
                    matched[index] = at
    return matched


class UnitSockets:
    def __init__(self, listeners: Sequence[Listen], held: Sequence[Bound]) -> None:
        self._listeners, self._held = listeners, held
        self.matched = match(listeners, held)
        self.spare = [at for at in range(len(held)) if at not in self.matched.values()]
        self._unheld = [index for index in range(len(listeners)) if index not in self.matched]

    @property
    def agree(self) -> bool:
        """Without a socket unit there is nothing to disagree with."""
        return not self._held or not (self.spare or self._unheld)

    def holds_port_of(self, listen: Listen) -> bool:
        return (listen.transport, listen.address.port) in ((each.transport, each.address.port) for each in self._held)

    def moved_listener(self, at: int) -> int | None:
        """The one listener that differs from that spare socket in its port alone: half of a change of port."""
        moved = [index for index in self._unheld if self._held[at].has_host_of(self._listeners[index])]
        return moved[0] if len(moved) == 1 and self._listeners[moved[0]].carries == "frames" else None

    def disagreement(self, config: Path | None) -> str:
        wanted = [Bound(each.transport, each.address) for each in self._listeners]
        lines = ["[Socket]", "ListenDatagram=", *(f"{_DIRECTIVES[each.transport]}={each.address}" for each in wanted)]
        return Message(
            "lls-ingest.socket has {held}, but [[listen]] in {config} has {wanted}. Change [[listen]], or run "
            "`systemctl edit lls-ingest.socket` and enter the lines {lines}. "
            "Then run `systemctl stop lls-ingest.socket lls-ingest && systemctl start lls-ingest`",
            held=joined(", ", map(str, self._held)),
            config=config or Message("the configuration"),
            wanted=joined(", ", map(str, wanted)) or Message("no address"),
            lines=joined(", ", (f"`{line}`" for line in lines)),
        )
