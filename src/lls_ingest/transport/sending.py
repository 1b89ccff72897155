"""Sockets that send: for relays, the simulator and replay."""

import socket
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from lls_ingest.errors import OperatorError
from lls_ingest.settings.address import Address
from lls_ingest.settings.fields import Transport
from lls_ingest.transport.sockets import SOCKET_TYPES, raise_descriptor_limit

Send = Callable[[Hashable, bytes], object]
"""Takes whose stream it is, and its next bytes."""
_SEND_TIMEOUT_S = 30.0


def connect(transport: Transport, address: Address, timeout_s: float) -> socket.socket:
    sock = socket.socket(socket.AF_INET6 if address.host.version == 6 else socket.AF_INET, SOCKET_TYPES[transport])
    try:
        sock.settimeout(timeout_s)
        sock.connect((str(address.host), address.port))
        if sock.getsockname() == sock.getpeername():  # Linux allows it, when nobody listens on a local high port.
            raise ConnectionRefusedError("nobody listens there")
    except OSError:
        sock.close()
        raise
    return sock


@contextmanager
def to_sockets(targets: Sequence[tuple[Transport, Address]]) -> Iterator[Send]:
    """Each stream has a socket of its own, and new streams take the targets in turn."""
    links: dict[Hashable, tuple[int, socket.socket]] = {}

    def send(stream: Hashable, piece: bytes) -> None:
        number = links[stream][0] if stream in links else len(links)
        transport, address = targets[number % len(targets)]
        try:
            if stream not in links:
                links[stream] = number, stack.enter_context(connect(transport, address, _SEND_TIMEOUT_S))
            links[stream][1].sendall(piece)
        except OSError as error:
            raise OperatorError(
                f"cannot send to {transport} {address}: {error.strerror or error}. "
                "Check that a receiver listens there, and that its allow list has this host"
            ) from None

    raise_descriptor_limit()
    with ExitStack() as stack:
        yield send
