"""Sockets that send: for relays, the simulator and replay."""

import os
import socket
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from lls_ingest.errors import OperatorError
from lls_ingest.settings.address import Address
from lls_ingest.settings.fields import Transport
from lls_ingest.transport.sockets import SOCKET_TYPES, raise_descriptor_limit

Send = Callable[[Hashable, bytes], object]
"""Takes whose stream it is, and its next bytes."""
_SEND_TIMEOUT_S = 30.0
_HANG_UP_S = 5.0
_ANSWER_BYTES = 2**16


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
    """Each stream has a socket of its own, and new streams take the targets in turn.

    Answers are read and discarded. Closing a TCP socket with some unread resets it, and the receiver loses the end.
    """
    links: dict[Hashable, tuple[int, socket.socket]] = {}

    def send(stream: Hashable, piece: bytes) -> None:
        number = links[stream][0] if stream in links else len(links)
        transport, address = targets[number % len(targets)]
        try:
            if stream not in links:
                links[stream] = number, stack.enter_context(connect(transport, address, _SEND_TIMEOUT_S))
            links[stream][1].sendall(piece)
            _discard_answers(links[stream][1])
        except OSError as error:
            raise OperatorError(
                f"cannot send to {transport} {address}: {error.strerror or error}. "
                "Check that a receiver listens there, and that its allow list has this host"
            ) from None

    raise_descriptor_limit()
    with ExitStack() as stack:
        yield send
        _hang_up([sock for _, sock in links.values() if sock.type == socket.SOCK_STREAM])


def _discard_answers(sock: socket.socket) -> None:
    # The socket has a timeout, so its descriptor never blocks, while `recv` would wait.
    with suppress(BlockingIOError):
        os.read(sock.fileno(), _ANSWER_BYTES)


def _hang_up(socks: list[socket.socket]) -> None:
    """Says that no more will come, and reads on until the receivers close too, or `_HANG_UP_S` have passed."""
    deadline = time.monotonic() + _HANG_UP_S
    for sock in socks:
        with suppress(OSError):
            sock.shutdown(socket.SHUT_WR)
    for sock in socks:
        with suppress(OSError):
            while (left_s := deadline - time.monotonic()) > 0:
                sock.settimeout(left_s)
                if not sock.recv(_ANSWER_BYTES):
                    break
