"""Reads the packets of a pcap or pcapng file, forwards only.

dpkt's readers give neither a packet's interface, which decides its link type and clock, nor its length on the wire.
"""

import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from lls_ingest.captures.chunks import Tally
from lls_ingest.messages import Message

_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 10**6),
    b"\xa1\xb2\xc3\xd4": (">", 10**6),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9),
    b"\xa1\xb2\x3c\x4d": (">", 10**9),
}
"""The byte order, and the ticks in a second."""
_SECTION = b"\x0a\x0d\x0d\x0a"
MAGIC_NUMBERS = (*_PCAP, _SECTION)
_SECTION_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _SIMPLE_PACKET = 1, 3
_PACKET_HEADERS = {2: "H2xIIII", 6: "IIIII"}
"""Of the obsolete and the enhanced packet block."""
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14
_LARGEST_RECORD = 2**24
_MOST_INTERFACES = 2**16


class Packet(NamedTuple):
    link: int
    data: bytes
    unix_s: float | None = None
    is_cut: bool = False


class _Interface(NamedTuple):
    link: int
    ticks_per_s: int
    offset_s: int


def read_pcap(file: BinaryIO, tally: Tally) -> Iterator[Packet]:
    """A file that is cut off or damaged is good up to there."""
    magic = file.read(4)
    try:
        yield from _blocks(file) if magic == _SECTION else _records(file, *_PCAP[magic])
    except EOFError:
        tally.skipped[Message("record in which the file is cut off")] += 1
    except (struct.error, ValueError, LookupError):
        tally.skipped[Message("damaged record, and all that follows it")] += 1


def _read(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _LARGEST_RECORD:
        raise ValueError(size)
    if len(data := file.read(size)) < size:
        raise EOFError
    return data


def _records(file: BinaryIO, order: str, ticks_per_s: int) -> Iterator[Packet]:
    (link,) = struct.unpack(order + "16xI", _read(file, 20))
    while first := file.read(1):
        seconds, ticks, kept, size = struct.unpack(order + "IIII", first + _read(file, 15))
        # The link type's upper half describes a frame check sequence.
        yield Packet(link & 0xFFFF, _read(file, kept), seconds + ticks / ticks_per_s, kept < size)


def _blocks(file: BinaryIO) -> Iterator[Packet]:
    order, start = "<", _SECTION
    interfaces: list[_Interface] = []
    while start:
        head = start + _read(file, 12 - len(start))
        if head.startswith(_SECTION):
            order, interfaces = _SECTION_ORDERS[head[8:]], []
        kind, length = struct.unpack_from(order + "II", head)
        body = (head + _read(file, length - 12))[8:-4]
        if kind == _INTERFACE and len(interfaces) < _MOST_INTERFACES:
            interfaces.append(_interface(body, order))
        elif kind == _SIMPLE_PACKET:
            (size,) = struct.unpack_from(order + "I", body)
            yield Packet(interfaces[0].link, body[4 : 4 + size], None, len(body) - 4 < size)
        elif kind in _PACKET_HEADERS:
            number, high, low, kept, size = struct.unpack_from(order + _PACKET_HEADERS[kind], body)
            link, ticks_per_s, offset_s = interfaces[number]
            yield Packet(link, body[20 : 20 + kept], offset_s + (high << 32 | low) / ticks_per_s, kept < size)
        start = file.read(4)


def _interface(body: bytes, order: str) -> _Interface:
    (link,), at, ticks_per_s, offset_s = struct.unpack_from(order + "H", body), 8, 10**6, 0
    while at < len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        if code == _RESOLUTION_OPTION:
            ticks_per_s = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif code == _OFFSET_OPTION:
            (offset_s,) = struct.unpack_from(order + "q", body, at + 4)
        at += 4 + size + -size % 4
    return _Interface(link, ticks_per_s, offset_s)
