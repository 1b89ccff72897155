"""Which of this host's addresses a datagram was sent to, so that the answer can come from there.

A socket that is bound to all addresses would answer from the one that routing picks, and a modem or the NAT before it
drops an answer from an address that it has not sent to. See IP_PKTINFO in ip(7), and RFC 3542, section 6.
"""

import socket
from ipaddress import IPv6Address

from lls_ingest.transport.sockets import local_address

_IP_PKTINFO = 8  # Python has a name for it from 3.12.
_IPV4_BYTES, _IPV6_BYTES = 12, 20


def ask_for(sock: socket.socket) -> int:
    """Returns the size of the pktinfo that now comes with each datagram: 0 if the socket has but one address."""
    if not local_address(sock).host.is_unspecified:
        return 0
    if sock.family == socket.AF_INET:
        sock.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        return _IPV4_BYTES
    sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)  # Also for its IPv4 datagrams.
    return _IPV6_BYTES


def for_answer(pktinfo: bytes) -> list[tuple[int, int, bytes]]:
    """Ancillary data for `sendmsg`. The interface is left to routing, unless the address means nothing without it."""
    any_interface = bytes(4)
    if len(pktinfo) == _IPV4_BYTES:
        return [(socket.IPPROTO_IP, _IP_PKTINFO, any_interface + pktinfo[4:])]
    if len(pktinfo) == _IPV6_BYTES:
        host, interface = pktinfo[:16], pktinfo[16:]
        pktinfo = host + (interface if IPv6Address(host).is_link_local else any_interface)
        return [(socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, pktinfo)]
    return []
