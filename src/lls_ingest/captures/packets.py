"""Reads the UDP and TCP payloads out of packets, each TCP stream in its own order."""

import ipaddress
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import dpkt

from lls_ingest.captures.chunks import Chunk, Tally
from lls_ingest.captures.layers import Layers, Segment, SkippedError
from lls_ingest.captures.pcap import Packet
from lls_ingest.ingest.framer import Sender
from lls_ingest.messages import Message

_SEQUENCE_SPACE = 2**32
_MOST_EARLY_SEGMENTS = 256


@dataclass
class _TcpStream:
    expected: int
    tally: Tally
    early: dict[int, bytes] = field(default_factory=dict)

    def add(self, sequence: int, data: bytes) -> bytes:
        """The bytes that are now in order. A gap that lasts is one that the capture missed."""
        ahead = (sequence - self.expected + _SEQUENCE_SPACE // 2) % _SEQUENCE_SPACE - _SEQUENCE_SPACE // 2
        self.early[self.expected + ahead] = max(data, self.early.get(self.expected + ahead, b""), key=len)
        return self.take(over_gaps=len(self.early) > _MOST_EARLY_SEGMENTS)

    def take(self, over_gaps: bool) -> bytes:
        ready = b""
        for start in sorted(self.early):
            if start > self.expected:
                if not over_gaps:
                    break
                self.tally.skipped[Message("gaps in TCP streams, which the capture missed")] += 1
            data = self.early.pop(start)
            ready += data[max(0, self.expected - start) :]
            self.expected = max(self.expected, start + len(data))
        return ready


def read_payloads(packets: Iterable[Packet], port: int | None, tally: Tally) -> Iterator[Chunk]:
    """`port` keeps only what was sent to it. A stream's `link` is that destination port."""
    streams: dict[Sender, _TcpStream] = {}
    unix_s = None
    for unix_s, (source, header, _) in _segments(packets, port, tally):
        transport = "udp" if isinstance(header, dpkt.udp.UDP) else "tcp"
        sender, data = Sender(transport, str(ipaddress.ip_address(source)), header.sport, header.dport), header.data
        if transport == "tcp":
            if header.flags & dpkt.tcp.TH_SYN:
                data = streams[sender].take(over_gaps=True) if sender in streams else b""
                streams[sender] = _TcpStream(header.seq + 1, tally)
            elif data:
                data = streams.setdefault(sender, _TcpStream(header.seq, tally)).add(header.seq, data)
        if data:
            yield Chunk(sender, bytes(data), unix_s)
    for sender, stream in streams.items():
        if data := stream.take(over_gaps=True):
            yield Chunk(sender, data, unix_s)


def _segments(packets: Iterable[Packet], port: int | None, tally: Tally) -> Iterator[tuple[float | None, Segment]]:
    layers, tally.packets = Layers(tally), tally.packets or 0
    for packet in packets:
        tally.packets += 1
        try:
            segment = layers.segment(packet.link, packet.data, packet.unix_s or 0.0)
        except SkippedError as error:
            tally.skipped[str(error)] += 1
        except (dpkt.UnpackError, struct.error, IndexError, EOFError):
            if packet.is_cut:
                _count_cut(packet, tally)
            else:
                tally.skipped[Message("packets with a damaged header")] += 1
        else:
            if segment and port not in (None, segment.header.dport):
                tally.skipped[Message("packets to other ports than {port}", port=port)] += 1
            elif segment:
                if segment.is_cut:
                    _count_cut(packet, tally)
                yield packet.unix_s, segment
    layers.end()


def _count_cut(packet: Packet, tally: Tally) -> None:
    tally.cut_packets += 1
    tally.snap_bytes = max(tally.snap_bytes, len(packet.data))
