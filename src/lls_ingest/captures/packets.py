"""Reads the UDP and TCP payloads out of a pcap or pcapng file, each TCP stream in its own order."""

import ipaddress
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import dpkt

from lls_ingest.errors import OperatorError
from lls_ingest.ingest.framer import Sender

MAGIC_NUMBERS = (
    b"\xd4\xc3\xb2\xa1",
    b"\xa1\xb2\xc3\xd4",
    b"\x4d\x3c\xb2\xa1",
    b"\xa1\xb2\x3c\x4d",
    b"\x0a\x0d\x0d\x0a",
)
_ETHERNET = 1
_HEADER_BYTES = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0, 113: 16, 276: 20}
"""By link type: loopback, raw IP, and the two forms of `tcpdump -i any`."""
_SEQUENCE_SPACE = 2**32
_MOST_EARLY_SEGMENTS = 256


class Chunk(NamedTuple):
    """Bytes of one stream, and when they arrived, if the source says."""

    sender: Sender
    data: bytes
    unix_s: float | None = None


@dataclass
class _TcpStream:
    expected: int
    early: dict[int, bytes] = field(default_factory=dict)

    def add(self, sequence: int, data: bytes) -> bytes:
        """The bytes that are now in order. A gap that lasts is one that the capture missed."""
        ahead = (sequence - self.expected + _SEQUENCE_SPACE // 2) % _SEQUENCE_SPACE - _SEQUENCE_SPACE // 2
        self.early[self.expected + ahead] = max(data, self.early.get(self.expected + ahead, b""), key=len)
        return self.take(over_gaps=len(self.early) > _MOST_EARLY_SEGMENTS)

    def take(self, over_gaps: bool) -> bytes:
        ready = b""
        for start in sorted(self.early):
            if start > self.expected and not over_gaps:
                break
            data = self.early.pop(start)
            ready += data[max(0, self.expected - start) :]
            self.expected = max(self.expected, start + len(data))
        return ready


def read_packets(file: BinaryIO, name: Path, port: int | None) -> Iterator[Chunk]:
    """`port` keeps only what was sent to it. A stream's `link` is that destination port."""
    streams: dict[Sender, _TcpStream] = {}
    unix_s = 0.0
    for unix_s, packet in _ip_packets(file, name):
        segment = packet.data
        if not isinstance(segment, dpkt.udp.UDP | dpkt.tcp.TCP) or port not in (None, segment.dport):
            continue
        transport = "udp" if isinstance(segment, dpkt.udp.UDP) else "tcp"
        sender, data = (
            Sender(transport, str(ipaddress.ip_address(packet.src)), segment.sport, segment.dport),
            segment.data,
        )
        if transport == "tcp":
            if segment.flags & dpkt.tcp.TH_SYN:
                data = streams[sender].take(over_gaps=True) if sender in streams else b""
                streams[sender] = _TcpStream(segment.seq + 1)
            elif data:
                data = streams.setdefault(sender, _TcpStream(segment.seq)).add(segment.seq, data)
        if data:
            yield Chunk(sender, bytes(data), unix_s)
    for sender, stream in streams.items():
        if data := stream.take(over_gaps=True):
            yield Chunk(sender, data, unix_s)


def _ip_packets(file: BinaryIO, name: Path) -> Iterator[tuple[float, Any]]:
    try:
        reader = dpkt.pcap.UniversalReader(file)
    except (ValueError, dpkt.UnpackError, struct.error):
        raise OperatorError(f"{name}: the capture's header is damaged") from None
    if (link := reader.datalink()) != _ETHERNET and link not in _HEADER_BYTES:
        raise OperatorError(f"{name}: link type {link} is not supported: capture with `tcpdump -i any`")
    # A capture that was cut off is good up to there.
    with suppress(dpkt.UnpackError, struct.error, ValueError):
        for unix_s, frame in reader:
            with suppress(dpkt.UnpackError, IndexError):
                if link == _ETHERNET:
                    packet = dpkt.ethernet.Ethernet(frame).data
                else:
                    raw = frame[_HEADER_BYTES[link] :]
                    packet = dpkt.ip6.IP6(raw) if raw[0] >> 4 == 6 else dpkt.ip.IP(raw)
                if isinstance(packet, dpkt.ip.IP | dpkt.ip6.IP6):
                    yield float(unix_s), packet
