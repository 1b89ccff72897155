"""Opens listening sockets, and asks the kernel about them."""

import errno
import os
import resource
import select
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from lls_ingest.errors import OperatorError
from lls_ingest.messages import Foreign, Message
from lls_ingest.settings.address import Address
from lls_ingest.settings.fields import Transport
from lls_ingest.settings.model import Listen

SOCKET_TYPES = {"udp": socket.SOCK_DGRAM, "tcp": socket.SOCK_STREAM}
BACKLOG = 4096

_SO_MEMINFO = 55  # Linux 4.12 and later. Python has no name for it.
_MEMINFO = struct.Struct("9I")  # Its ninth counter is SK_MEMINFO_DROPS.
_SO_PEERNAME = 28
_SOCKADDR = {socket.AF_INET: (16, slice(4, 8)), socket.AF_INET6: (28, slice(8, 24))}  # Its size, and its host.
_ADVICE = {
    errno.EADDRINUSE: Message("Stop the program that uses it (`ss -lntup` shows which), or choose another port"),
    errno.EADDRNOTAVAIL: Message("Use one of this host's addresses (`ip address` shows them), or 0.0.0.0 for all"),
    errno.EACCES: Message("Ports below 1024 need privileges: choose a higher one"),
    errno.EAFNOSUPPORT: Message("IPv6 is off on this host: use an IPv4 address"),
}


def bind(key: str, transport: Transport, address: Address, *, dual_stack: bool = True) -> socket.socket:
    """A bound socket, listening if TCP. `key` is the setting to blame if there can be none."""
    sock = None
    try:
        family, kind, _, _, name = socket.getaddrinfo(
            str(address.host), address.port, type=SOCKET_TYPES[transport], flags=socket.AI_NUMERICHOST
        )[0]
        sock = socket.socket(family, kind)
        if family == socket.AF_INET6:
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, not dual_stack)
        if transport == "tcp":  # Never on UDP, where it would let a second process take our datagrams.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        sock.bind(name)
        if transport == "tcp":
            sock.listen(BACKLOG)
    except OSError as error:
        if sock:
            sock.close()
        advice = _ADVICE.get(error.errno or 0, Message("Check the address"))
        raise OperatorError(
            Message(
                "{key}: cannot listen on {transport} {address}: {problem}. {advice}",
                key=key,
                transport=transport,
                address=address,
                problem=Foreign(error.strerror),
                advice=advice,
            )
        ) from None
    return sock


def bind_listener(index: int, listeners: Sequence[Listen]) -> socket.socket:
    """`[::]` takes IPv4 too, unless another listener wants that port for IPv4."""
    listen = listeners[index]
    ipv4_is_taken = listen.address.port and any(
        (other.transport, other.address.host.version, other.address.port) == (listen.transport, 4, listen.address.port)
        for other in listeners
    )
    return bind(f"listen[{index}].address", listen.transport, listen.address, dual_stack=not ipv4_is_taken)


def raise_descriptor_limit() -> None:
    """The usual soft limit of 1024 is for programs that use select(), which we do not."""
    with suppress(OSError, ValueError):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def keep_alive(sock: socket.socket) -> None:
    """Ends a connection three minutes after its other end has vanished."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in ((socket.TCP_KEEPIDLE, 60), (socket.TCP_KEEPINTVL, 15), (socket.TCP_KEEPCNT, 8)):
        sock.setsockopt(socket.IPPROTO_TCP, option, value)


def give_up_soon(sock: socket.socket) -> None:
    """Shortens `keep_alive` to a minute, for a connection that nobody but us will make again.

    A peer that has restarted resets it at the first probe. Probes pause while an answer of ours is unacknowledged, and
    then the user timeout does their work.
    """
    for option, value in ((socket.TCP_KEEPIDLE, 15), (socket.TCP_KEEPINTVL, 5), (socket.TCP_USER_TIMEOUT, 60_000)):
        sock.setsockopt(socket.IPPROTO_TCP, option, value)


def local_address(sock: socket.socket) -> Address:
    return Address.of_socket(sock.getsockname())


def has_waiting(sock: socket.socket) -> bool:
    """Whether a datagram or a connection waits there. It is left waiting."""
    poll = select.poll()
    poll.register(sock, select.POLLIN)
    return any(events & select.POLLIN for _, events in poll.poll(0))


def peer_of(sock: socket.socket) -> tuple[str, int]:
    """Unlike `getpeername`, also of a connection that was reset, which may still hold unread bytes."""
    with suppress(OSError):
        host, port, *_ = sock.getpeername()
        return host, port
    size, host_at = _SOCKADDR[sock.family]
    name = sock.getsockopt(socket.SOL_SOCKET, _SO_PEERNAME, size)
    return socket.inet_ntop(sock.family, name[host_at]), int.from_bytes(name[2:4], "big")


def inode(sock: socket.socket) -> int:
    """Names a socket, also from one process to the next."""
    return os.fstat(sock.fileno()).st_ino


def grow_receive_buffer(sock: socket.socket, wanted_bytes: int) -> int:
    """Returns the size granted, in the unit of `net.core.rmem_max`: the kernel reports twice that."""

    def granted() -> int:
        return sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2

    # systemd may have given the socket more than we can ask for, and asking would then shrink it.
    if granted() < min(wanted_bytes, _largest_receive_buffer()):
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, wanted_bytes)
    return granted()


def _largest_receive_buffer() -> int:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**30 - 1)
        return probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2


def kernel_drops(sock: socket.socket) -> int | None:
    """Datagrams that the kernel has dropped since the socket was made, if it will tell.

    SO_RXQ_OVFL would not do: it reports a burst's losses only with the next datagram.
    """
    with suppress(OSError, struct.error):
        return int(_MEMINFO.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))[-1])
    return kernel_drops_from_proc(sock)


def kernel_drops_from_proc(sock: socket.socket) -> int | None:
    table = Path("/proc/self/net", "udp6" if sock.family == socket.AF_INET6 else "udp")
    with suppress(OSError):
        for row in map(str.split, table.read_text().splitlines()[1:]):
            if int(row[9]) == inode(sock):
                return int(row[-1])
    return None
