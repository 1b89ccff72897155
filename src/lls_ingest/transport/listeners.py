"""All of a daemon's sockets: opened, dialled or inherited, read, drained, and closed."""

import socket
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import structlog

from lls_ingest.errors import OperatorError
from lls_ingest.ingest.framer import Sender
from lls_ingest.settings.model import Settings
from lls_ingest.totals import Totals
from lls_ingest.transport.base import Listener, Wiring
from lls_ingest.transport.connections import Connections
from lls_ingest.transport.dialling import Links
from lls_ingest.transport.proxied import HeaderReader, ProxyState
from lls_ingest.transport.sockets import bind_listener, has_waiting, inode, kernel_drops, local_address
from lls_ingest.transport.tcp import TcpListener
from lls_ingest.transport.udp import UdpListener
from lls_ingest.transport.unit_sockets import Bound, UnitSockets, match

log = structlog.get_logger()

_IN_FLIGHT_S = 0.02


class Listeners:
    def __init__(self, settings: Settings, wiring: Wiring) -> None:
        self.all: list[Listener] = []
        self._sections: list[int] = []
        """For each of `all`, the index of the `[[listen]]` whose rules it keeps."""
        self._unread: list[socket.socket] = []
        self._connections = Connections(settings.limits, wiring)
        self._links = Links(settings.dial, wiring, self._connections)
        self._settings = settings
        self._wiring = wiring
        self._drops_reported = 0

    def open(
        self,
        activated: Sequence[socket.socket] = (),
        kept: Sequence[socket.socket] = (),
        drops_before: Mapping[int, int] = {},
        config: Path | None = None,
    ) -> None:
        """Takes over the socket unit's and the earlier process's sockets that fit the settings, and binds the rest."""
        wanted = self._settings.listen
        unit = UnitSockets(wanted, list(map(Bound.of, activated)))
        sockets = {index: activated[at] for index, at in unit.matched.items()}
        sockets |= {index: kept[at] for index, at in match(wanted, list(map(Bound.of, kept)), sockets).items()}
        for sock in kept:
            if sock not in sockets.values():
                _warn_of_unused(sock, None, "it has left the [[listen]] sections, and is closed")
                sock.close()
        for index in range(len(wanted)):
            self._add(index, sockets.get(index) or self._bind(index, unit, config), drops_before)
        for at in unit.spare:
            # systemd keeps the port open whatever we do, so its sensors cannot tell that nobody reads.
            if (moved := unit.moved_listener(at)) is None:
                self._unread.append(activated[at])
            else:
                self._add(moved, activated[at], drops_before)
            _warn_of_unused(activated[at], moved, unit.disagreement(config))
        if not unit.agree and not unit.spare:
            log.warning("socket_not_held", advice=unit.disagreement(config))

    def _bind(self, index: int, unit: UnitSockets, config: Path | None) -> socket.socket:
        try:
            return bind_listener(index, self._settings.listen)
        except OperatorError:
            if unit.holds_port_of(self._settings.listen[index]):
                raise OperatorError(unit.disagreement(config)) from None
            raise

    def _add(self, index: int, sock: socket.socket, drops_before: Mapping[int, int]) -> None:
        listen = self._settings.listen[index]
        if listen.transport == "udp":
            self.all.append(UdpListener(sock, listen, self._wiring, drops_before.get(inode(sock), 0)))
        else:
            self.all.append(TcpListener(sock, listen, self._wiring, self._connections))
        self._sections.append(index)

    def adopt(self, connections: Iterable[socket.socket], tails: dict[Sender, bytes], proxied: ProxyState) -> None:
        """Goes on with an earlier process's connections, under today's allow lists and limits.

        Each takes its half-read frame out of `tails`.
        """
        seen = set()
        for sock in connections:
            with suppress(OSError):
                if (link := inode(sock)) not in seen:  # It can be in the store twice.
                    seen.add(link)
                    if listener := self._accepting(sock):
                        listener.inherit(sock, tails, proxied)
                        continue
                    if connection := self._links.inherit(sock):
                        self._connections.take_tail(connection, tails)
                        continue
            sock.close()

    def start(self) -> None:
        for listener in self.all:
            listener.start()
        self._links.tend()

    def reconfigure(self, settings: Settings) -> None:
        for listener, index in zip(self.all, self._sections, strict=True):
            listener.reconfigure(settings.listen[index])
        self._connections.limits = settings.limits
        self._connections.close_denied()
        self._links.reconfigure(settings.dial)

    @property
    def is_listening(self) -> bool:
        return not (self._connections.is_paused or self._wiring.congested_bytes())

    def tend_links(self) -> None:
        self._links.tend()

    def look_after_sockets(self) -> None:
        self._connections.close_idle()
        for reader in self._header_readers():
            reader.end_overdue()
        if (drops := self._kernel_drops()) > self._drops_reported:
            advice = "raise net.core.rmem_max and receive_buffer_mib, and look at this host's load"
            self._wiring.throttle.warning("datagrams_lost", kernel_drops=drops, advice=advice)
            self._drops_reported = drops
        for bound in map(Bound.of, filter(has_waiting, self._unread)):
            advice = "to save what waits, add a [[listen]] for it and restart lls-ingest.service alone"
            fields = {"transport": bound.transport, "address": str(bound.address), "advice": advice}
            self._wiring.throttle.warning("socket_unread", bound, **fields)

    def measure(self, totals: Totals) -> None:
        totals.kernel_drops, totals.connections = self._kernel_drops(), len(self._connections)
        totals.links = self._links.totals()

    def addresses(self) -> list[dict[str, str]]:
        return [{"transport": each.listen.transport, "address": str(each.address)} for each in self.all]

    def sockets(self) -> tuple[list[socket.socket], list[socket.socket]]:
        """Those that listen, and the connections."""
        waiting = [sock for reader in self._header_readers() for sock in reader.sockets()]
        return [each.socket for each in self.all], [each.socket for each in self._connections.all()] + waiting

    def proxy_state(self) -> ProxyState:
        proxied = [each.sender for each in self._connections.all() if each.proxy]
        return ProxyState(
            sources={sender.link: (sender.host, sender.port) for sender in proxied},
            headers={link: header for reader in self._header_readers() for link, header in reader.headers().items()},
        )

    def drops_by_socket(self) -> dict[int, int]:
        return {inode(each.socket): kernel_drops(each.socket) or 0 for each in self.all}

    def drain(self, limit_s: float, *, tcp: bool = True) -> None:
        """Stops watching and reads what the sockets still hold, connections not yet accepted included."""
        deadline, was_quiet = time.monotonic() + limit_s, False
        self._connections.pause()
        self._links.stop_calling()
        while time.monotonic() < deadline:
            reads = [listener.read() for listener in self.all if tcp or isinstance(listener, UdpListener)]
            if tcp:
                reads += [reader.read_all() for reader in self._header_readers()]
                reads += [self._connections.read(connection) for connection in self._connections.all()]
            if not any(reads):
                if was_quiet:
                    break
                was_quiet = True
                time.sleep(_IN_FLIGHT_S)  # A sender whose window has just opened has more on the way.
        for listener in self.all:
            listener.stop()

    def close(self) -> None:
        self._links.stop_calling()
        self._connections.close_all()
        for listener in self.all:
            listener.close()
        for sock in self._unread:
            sock.close()

    def _header_readers(self) -> list[HeaderReader]:
        return [listener.header_reader for listener in self.all if isinstance(listener, TcpListener)]

    def _kernel_drops(self) -> int:
        return sum(listener.kernel_drops() for listener in self.all if isinstance(listener, UdpListener))

    def _accepting(self, sock: socket.socket) -> TcpListener | None:
        local = local_address(sock)
        candidates = [
            listener
            for listener in self.all
            if isinstance(listener, TcpListener)
            and listener.address.port == local.port
            and listener.address.host.version == local.host.version
            and (listener.address.host == local.host or listener.address.host.is_unspecified)
        ]
        return candidates[0] if candidates else None


def _warn_of_unused(sock: socket.socket, moved: int | None, advice: str) -> None:
    transport, address = Bound.of(sock)
    read_as = None if moved is None else f"listen[{moved}]"
    log.warning("socket_unused", transport=transport, address=str(address), read_as=read_as, advice=advice)
