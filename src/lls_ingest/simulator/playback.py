"""Plays simulated frames over a link, into a file or to sockets."""

import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lls_ingest.errors import OperatorError
from lls_ingest.settings.address import Address
from lls_ingest.settings.model import Transport
from lls_ingest.simulator.link import Link
from lls_ingest.simulator.network import Emission
from lls_ingest.transport.sockets import SOCKET_TYPES, raise_descriptor_limit

Send = Callable[[int, bytes], object]
"""Takes a station's number and its next bytes."""
_SEND_TIMEOUT_S = 30.0


def play(emissions: Iterable[Emission], link: Link, send: Send, start_s: float, speed: float) -> None:
    """`speed` is simulated seconds in a real one, or 0 for as fast as possible."""
    began = time.monotonic()
    for unix_ns, station, frame in emissions:
        if speed and (early_s := (unix_ns / 1e9 - start_s) / speed - (time.monotonic() - began)) > 0:
            time.sleep(early_s)
        for piece in link.carry(frame):
            send(station, piece)


@contextmanager
def to_file(path: Path) -> Iterator[Send]:
    """Only a new file, so that a slip of the hand cannot put simulated frames in place of real ones."""
    try:
        with path.open("xb" if path.is_file() else "wb") as file:
            yield lambda _station, piece: file.write(piece)
    except FileExistsError:
        raise OperatorError(f"{path} exists already: remove it, or name a new file") from None


@contextmanager
def to_sockets(targets: Sequence[tuple[Transport, Address]]) -> Iterator[Send]:
    """Each station has a socket of its own, and the stations take the targets in turn."""
    sockets: dict[int, socket.socket] = {}

    def send(station: int, piece: bytes) -> None:
        transport, address = targets[station % len(targets)]
        try:
            if station not in sockets:
                family = socket.AF_INET6 if address.host.version == 6 else socket.AF_INET
                sock = sockets[station] = stack.enter_context(socket.socket(family, SOCKET_TYPES[transport]))
                sock.settimeout(_SEND_TIMEOUT_S)
                sock.connect((str(address.host), address.port))
            sockets[station].sendall(piece)
        except OSError as error:
            raise OperatorError(
                f"cannot send to {transport} {address}: {error.strerror or error}. "
                "Check that a receiver listens there, and that its allow list has this host"
            ) from None

    raise_descriptor_limit()
    with ExitStack() as stack:
        yield send
