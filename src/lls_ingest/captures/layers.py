"""Takes a packet out of its link layer, tags and tunnels, and puts fragmented datagrams together.

Each layer is named by its EtherType. dpkt's own classes follow only some of these, and only on Ethernet.
"""

import struct
from contextlib import suppress
from typing import NamedTuple

import dpkt

from lls_ingest.captures.chunks import Tally
from lls_ingest.messages import Message

_IP, _IPV4, _IPV6, _ETHERNET, _PPP, _PPPOE, _MPLS = 0, 0x0800, 0x86DD, 0x6558, 0x880B, 0x8864, 0x8847
_VLAN_TAGS = (0x8100, 0x88A8, 0x9100)
_ERSPAN_BYTES = {0x88BE: 8, 0x22EB: 12}
_PPP_PROTOCOLS = {0x21: _IPV4, 0x57: _IPV6}
_COOKED_LINKS = {113: (14, 16), 276: (0, 20)}
"""The two forms of `tcpdump -i any`: where the EtherType is, and where the header ends."""
_LINKS = {
    1: (_ETHERNET, 0),
    **dict.fromkeys((101, 12, 14, 228, 229), (_IP, 0)),
    **dict.fromkeys((0, 108), (_IP, 4)),
    **dict.fromkeys((9, 50), (_PPP, 0)),
    51: (_PPPOE, 0),
}
"""The first layer, and where it starts."""
_IP_IN_IP, _TCP, _UDP, _FRAGMENT, _GRE, _AUTHENTICATION = (4, 41), 6, 17, 44, 47, 51
_IPV6_OPTIONS = (0, 43, 60)
_VXLAN_PORT = 4789
_MOST_PADDING = 30
_MOST_DATAGRAMS = 256
_MOST_FRAGMENTS = 256
_LIFETIME_S = 30
_INCOMPLETE = Message("datagrams of which a fragment is missing")
NOT_IP = Message("packets that are neither UDP nor TCP")


class SkippedError(Exception):
    """Says what the packet is, in the words of `Tally.skipped`."""


class Segment(NamedTuple):
    source: bytes
    header: dpkt.udp.UDP | dpkt.tcp.TCP
    is_cut: bool


class _Datagram(NamedTuple):
    addresses: bytes
    """The source, then the destination."""
    protocol: int
    data: bytes
    length: int
    """Of the data, by the header."""
    identity: int = 0
    offset: int = 0
    has_more: bool = False


class Layers:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._fragments: dict[tuple[bytes, int, int], tuple[float, dict[int, _Datagram]]] = {}

    def segment(self, link: int, data: bytes, unix_s: float) -> Segment | None:
        """The innermost UDP or TCP. `None` for a fragment that does not complete its datagram."""
        kind, data = _first_layer(link, data)
        while datagram := self._whole(_datagram(_ip_packet(kind, data)), unix_s):
            if datagram.protocol == _GRE:
                kind, data = _inside_gre(datagram.data)
            elif datagram.protocol in _IP_IN_IP:
                kind, data = _IP, datagram.data
            elif datagram.protocol == _UDP and struct.unpack_from("!2xH", datagram.data) == (_VXLAN_PORT,):
                kind, data = _ETHERNET, datagram.data[16:]
            elif datagram.protocol in (_UDP, _TCP):
                header = (dpkt.udp.UDP if datagram.protocol == _UDP else dpkt.tcp.TCP)(datagram.data)
                source = datagram.addresses[: len(datagram.addresses) // 2]
                return Segment(source, header, len(datagram.data) < datagram.length)
            else:
                raise SkippedError(NOT_IP)
        return None

    def end(self) -> None:
        self._tally.skipped.update([_INCOMPLETE] * len(self._fragments))

    def _whole(self, part: _Datagram, unix_s: float) -> _Datagram | None:
        if not part.offset and not part.has_more:
            return part
        if len(part.data) < part.length:
            raise EOFError
        key = (part.addresses, part.protocol, part.identity)
        began_s, parts = self._fragments.pop(key, (unix_s, {}))
        if unix_s - began_s > _LIFETIME_S or len(parts) >= _MOST_FRAGMENTS:  # Identities are used again.
            self._tally.skipped[_INCOMPLETE] += 1
            began_s, parts = unix_s, {}
        parts[part.offset], data = part, b""
        for offset, each in sorted(parts.items()):
            if offset > len(data):
                break
            data += each.data[len(data) - offset :]
            if not each.has_more:
                return _Datagram(part.addresses, part.protocol, data, len(data))
        self._fragments[key] = began_s, parts
        if len(self._fragments) > _MOST_DATAGRAMS:
            del self._fragments[next(iter(self._fragments))]
            self._tally.skipped[_INCOMPLETE] += 1
        return None


def guess_link(data: bytes) -> int | None:
    """The link type under which an IP header shows that has the right length or the right checksum."""
    for link in (*_COOKED_LINKS, *_LINKS):
        with suppress(SkippedError, struct.error, IndexError, ValueError):
            packet = _ip_packet(*_first_layer(link, data))
            header_bytes, length_at = (packet[0] % 16 * 4, 2) if packet[0] >> 4 == 4 else (40, 4)
            padding = len(packet) - header_bytes - _datagram(packet).length
            has_length = any(packet[length_at : length_at + 2]) and 0 <= padding <= _MOST_PADDING
            if has_length or not dpkt.in_cksum(packet[:header_bytes]):
                return link
    return None


def _first_layer(link: int, data: bytes) -> tuple[int, bytes]:
    if link in _COOKED_LINKS:
        at, start = _COOKED_LINKS[link]
        return struct.unpack_from("!H", data, at)[0], data[start:]
    if link not in _LINKS:
        raise SkippedError(
            Message("packets of link type {link}, which is not supported: capture with `tcpdump -i any`", link=link)
        )
    kind, start = _LINKS[link]
    return kind, data[start:]


def _ip_packet(kind: int, data: bytes) -> bytes:
    while kind not in (_IP, _IPV4, _IPV6):
        if kind == _ETHERNET:
            kind, data = struct.unpack_from("!12xH", data)[0], data[14:]
        elif kind in _VLAN_TAGS:
            kind, data = struct.unpack_from("!2xH", data)[0], data[4:]
        elif kind == _MPLS:
            kind, data = _IP if data[2] & 1 else _MPLS, data[4:]
        elif kind == _PPPOE:
            kind, data = _PPP, data[6:]
        elif kind == _PPP:
            # The address and control bytes, and the protocol's leading zero, may be left out.
            data = data.removeprefix(b"\xff\x03").removeprefix(b"\0")
            kind, data = _PPP_PROTOCOLS.get(data[0], -1), data[1:]
        else:
            raise SkippedError(NOT_IP)
    return data


def _datagram(packet: bytes) -> _Datagram:
    """A length of zero is what segmentation offload leaves."""
    if packet[0] >> 4 == 6:
        return _ipv6_datagram(packet)
    if not 0x45 <= packet[0] <= 0x4F:
        raise SkippedError(NOT_IP)
    end, identity, flags, protocol, addresses = struct.unpack_from("!2xHHHxB2x8s", packet)
    start, end = packet[0] % 16 * 4, end or len(packet)
    return _Datagram(addresses, protocol, packet[start:end], end - start, identity, flags % 0x2000 * 8, flags & 0x2000)


def _ipv6_datagram(packet: bytes) -> _Datagram:
    length, protocol, addresses = struct.unpack_from("!4xHBx32s", packet)
    start, end, identity, flags = 40, 40 + length if length else len(packet), 0, 0
    while protocol in (*_IPV6_OPTIONS, _AUTHENTICATION):
        size = (packet[start + 1] + 2) * 4 if protocol == _AUTHENTICATION else (packet[start + 1] + 1) * 8
        protocol, start = packet[start], start + size
    if protocol == _FRAGMENT:
        (protocol, flags, identity), start = struct.unpack_from("!BxHI", packet, start), start + 8
    return _Datagram(addresses, protocol, packet[start:end], end - start, identity, flags & ~7, bool(flags & 1))


def _inside_gre(data: bytes) -> tuple[int, bytes]:
    flags, kind = struct.unpack_from("!HH", data)
    start = 4 + 4 * (flags & 0xB080).bit_count()  # A checksum, a key, a sequence number, an acknowledgment.
    if kind in _ERSPAN_BYTES:  # Its first version has no header, and no sequence number.
        return _ETHERNET, data[start + (_ERSPAN_BYTES[kind] if flags & 0x1000 or kind == 0x22EB else 0) :]
    return kind, data[start:]
