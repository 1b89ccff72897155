"""Builds packets and capture files by hand, and reads a capture into its streams."""

import struct

from lls_ingest.captures.chunks import Tally
from lls_ingest.captures.forms import read_capture

ETHERNET = bytes(12) + b"\x08\x00"
SENDER = "udp://192.0.2.7:4001"


def captured(path, port=None):
    """The bytes by sender, with "" for a file that names none, and the tally."""
    streams, tally = {}, Tally()
    for sender, data, _ in read_capture(path, lambda _: None, tally, port):
        name = {"file": "", "log": sender.host}.get(sender.transport, str(sender))
        streams[name] = streams.get(name, b"") + data
    return streams, tally


def udp(data, port=18484):
    return struct.pack("!HHHH", 4001, port, 8 + len(data), 0) + data


def tcp(data, sequence):
    return struct.pack("!HHIIBBHI", 4001, 18484, sequence, 0, 0x50, 0x18, 8192, 0) + data


def ipv4(data, protocol=17, fragment=0, identity=1):
    header = struct.pack("!BxHHHBBH", 0x45, 20 + len(data), identity, fragment, 64, protocol, 0)
    return header + bytes([192, 0, 2, 7, 192, 0, 2, 10]) + data


def ipv6(data, protocol=17):
    return struct.pack("!IHBB", 6 << 28, len(data), protocol, 64) + (bytes(15) + b"\1") * 2 + data


def pcap(packets, link=1, snap=65535, step_s=1):
    records = (
        struct.pack("<IIII", number * step_s, 0, len(each[:snap]), len(each)) + each[:snap]
        for number, each in enumerate(packets)
    )
    return struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, snap, link) + b"".join(records)
