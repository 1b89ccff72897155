"""Reads the header of HAProxy's PROXY protocol, versions 1 and 2. No I/O.

The caller knows that a header must come, from who is calling. This never finds out whether there is one, since whoever
could begin with a header could then claim any address.
"""

import re
import struct
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

LONGEST_HEADER = 4096
"""Version 2 allows 64 KiB, but is meant to fit into 536 bytes."""

_V1_START, _V1_LONGEST = b"PROXY ", 107
_V1_UNKNOWN = re.compile(rb"PROXY UNKNOWN( .*)?", re.DOTALL)
_V1_TCP = re.compile(rb"PROXY TCP([46]) ([0-9a-fA-F:.]+) ([0-9a-fA-F:.]+) (0|[1-9]\d*) (0|[1-9]\d*)")
_V2_START = b"\r\n\r\n\0\r\nQUIT\n"
_V2_FIXED = struct.Struct("!12xBBH")
_V2_LOCAL, _V2_PROXY = 0x20, 0x21
_V2_TCP = {0x11: struct.Struct("!4s4xH2x"), 0x21: struct.Struct("!16s16xH2x")}
_V2_LAST_FAMILY, _V2_LAST_PROTOCOL = 3, 2


class Header(NamedTuple):
    size: int
    source: tuple[str, int] | None
    """None if the proxy names none: the connection is its own, or did not reach it over TCP."""


class Invalid(NamedTuple):
    why: str


def parse_header(data: bytes) -> Header | Invalid | None:
    """Of the bytes that a connection begins with. None until there are enough to tell."""
    if data.startswith(_V1_START):
        return _version_1(data)
    if data.startswith(_V2_START):
        return _version_2(data)
    return None if _V1_START.startswith(data) or _V2_START.startswith(data) else Invalid("no header")


def _version_1(data: bytes) -> Header | Invalid | None:
    line, end, _ = data[:_V1_LONGEST].partition(b"\r\n")
    if not end:
        return None if len(data) < _V1_LONGEST else Invalid("too long")
    if _V1_UNKNOWN.fullmatch(line):
        return Header(len(line + end), None)
    if not (match := _V1_TCP.fullmatch(line)):
        return Invalid("malformed line")
    version, *hosts, port, destination_port = map(bytes.decode, match.groups())
    try:
        source, _ = map(IPv4Address if version == "4" else IPv6Address, hosts)
    except ValueError:
        return Invalid("malformed address")
    if max(int(port), int(destination_port)) > 65535:
        return Invalid("malformed address")
    return Header(len(line + end), (str(source), int(port)))


def _version_2(data: bytes) -> Header | Invalid | None:
    if len(data) < _V2_FIXED.size:
        return None
    command, kind, length = _V2_FIXED.unpack_from(data)
    size, addresses = _V2_FIXED.size + length, _V2_TCP.get(kind) if command == _V2_PROXY else None
    if command not in (_V2_LOCAL, _V2_PROXY):
        return Invalid("unknown version or command")
    if command == _V2_PROXY and (kind >> 4 > _V2_LAST_FAMILY or kind & 0xF > _V2_LAST_PROTOCOL):
        return Invalid("unknown family or protocol")
    if addresses and length < addresses.size:
        return Invalid("malformed address")
    if size > LONGEST_HEADER:
        return Invalid("too long")
    if len(data) < size:
        return None
    if not addresses:
        return Header(size, None)
    host, port = addresses.unpack_from(data, _V2_FIXED.size)  # Whatever follows them is optional, and is skipped.
    return Header(size, (str(ip_address(host)), port))
