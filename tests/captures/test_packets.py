import random
import struct

import pytest

from lls_ingest.captures.chunks import Tally
from lls_ingest.captures.forms import read_capture
from tests.support import wire
from tests.support.captures import ETHERNET, SENDER, captured, ipv4, ipv6, pcap, tcp, udp

DATA = b"".join(wire.strokes(range(3)))
PACKET = ipv4(udp(DATA))
TAG = b"\0\7\x08\x00"
WRAPPED = {
    "two VLAN tags": (1, bytes(12) + b"\x88\xa8\0\5\x81\x00" + TAG + PACKET),
    "cooked VLAN": (113, bytes(14) + b"\x81\x00" + TAG + PACKET),
    "cooked v2 VLAN": (276, b"\x81\x00" + bytes(18) + TAG + PACKET),
    "PPPoE": (1, bytes(12) + b"\x88\x64\x11\0\0\1\1\x26\0\x21" + PACKET),
    "PPP": (9, b"\xff\x03\0\x21" + PACKET),
    "MPLS": (1, bytes(12) + b"\x88\x47\0\1\0\x40\0\2\1\x40" + PACKET),
    "GRE": (1, ETHERNET + ipv4(b"\0\0\x08\x00" + PACKET, 47)),
    "GRE with a key, bridged": (101, ipv4(b"\x20\0\x65\x58" + bytes(4) + ETHERNET + PACKET, 47)),
    "PPTP": (101, ipv4(b"\x30\x81\x88\x0b" + bytes(12) + b"\x21" + PACKET, 47)),
    "ERSPAN": (101, ipv4(b"\x10\0\x88\xbe" + bytes(12) + ETHERNET + PACKET, 47)),
    "VXLAN": (101, ipv4(udp(bytes(8) + ETHERNET + PACKET, 4789))),
    "in IPv6 with options": (0, bytes(4) + ipv6(b"\4" + bytes(7) + PACKET, 60)),
    "padded": (1, ETHERNET + PACKET + bytes(4)),
}


@pytest.fixture
def read(tmp_path):
    def read(content, port=None):
        (tmp_path / "capture").write_bytes(content)
        streams, tally = captured(tmp_path / "capture", port)
        return streams, tally.remarks()

    return read


@pytest.mark.parametrize("name", WRAPPED)
def test_tags_and_tunnels_are_taken_off(read, name):
    link, packet = WRAPPED[name]
    assert read(pcap([packet], link)) == ({SENDER: DATA}, [])


def block(order, kind, body):
    body += bytes(-len(body) % 4)
    return struct.pack(f"{order}II{len(body)}sI", kind, len(body) + 12, body, len(body) + 12)


def section(order):
    """An Ethernet interface that counts microseconds, and a raw one that counts nanoseconds."""
    blocks = [
        (0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1)),
        (1, struct.pack(order + "H6x", 1)),
        (1, struct.pack(order + "H6xHHB7x", 101, 9, 1, 9)),
        (6, struct.pack(order + "5I", 0, 0, 2 * 10**6, *[len(PACKET) + 14] * 2) + ETHERNET + PACKET),
        (6, struct.pack(order + "5I", 1, 0, 3 * 10**9, *[len(PACKET)] * 2) + PACKET),
        (3, struct.pack(order + "I", len(PACKET) + 14) + ETHERNET + PACKET),
    ]
    return b"".join(block(order, *each) for each in blocks)


def test_each_pcapng_interface_has_its_own_link_type_and_clock(tmp_path):
    (tmp_path / "capture").write_bytes(section("<") + section(">"))
    chunks = read_capture(tmp_path / "capture", lambda _: None, Tally())
    assert [chunk[1:] for chunk in chunks] == [(DATA, 2), (DATA, 3), (DATA, None)] * 2


def fragments(version):
    for at, part in enumerate(wire.split(udp(DATA), 96)):
        has_more = len(part) == 96
        if version == 4:
            yield ipv4(part, fragment=at * 12 | has_more << 13)
        else:
            yield ipv6(struct.pack("!BxHI", 17, at * 96 | has_more, 1) + part, 44)


@pytest.mark.parametrize("version", [4, 6])
def test_fragments_are_put_together_in_any_order(read, version):
    first, second, last = fragments(version)
    streams, remarks = read(pcap([last, first, first, second], 101))
    assert (list(streams.values()), remarks) == ([DATA], [])


def test_fragments_minutes_apart_are_not_of_one_datagram(read):
    assert read(pcap(fragments(4), 101, step_s=60)) == ({}, ["3 datagrams of which a fragment is missing"])


def test_all_that_is_skipped_is_counted_with_its_reason(read):
    inner = [PACKET, ipv4(bytes(8), 1), ipv4(udp(b"x", 53)), PACKET[:9], ipv4(tcp(b"a", 1), 6), ipv4(tcp(b"c", 3), 6)]
    packets = [ETHERNET + each for each in inner] + [bytes(12) + b"\x08\x06" + bytes(28)]
    assert read(pcap(packets) + b"cut", 18484)[1] == [
        "2 packets that are neither UDP nor TCP",
        "1 packets to other ports than 18484",
        "1 packets with a damaged header",
        "1 record in which the file is cut off",
        "1 gaps in TCP streams, which the capture missed",
    ]
    assert "1 packets of link type 127" in read(pcap([PACKET], 127))[1][0]


@pytest.mark.parametrize(("snap", "streams"), [(24, {}), (128, {SENDER: DATA[:100]})])
def test_a_packet_cut_by_the_snap_length_is_kept_as_far_as_it_goes(read, snap, streams):
    remark = f"1 ends of packets that were cut at {snap} bytes: capture with -s 0"
    assert read(pcap([PACKET], 101, snap)) == (streams, [remark])


def test_damage_anywhere_spares_the_packets_before_it(read):
    rng, good = random.Random(1), section("<")
    for _ in range(300):
        damaged = bytearray(section(">"))
        damaged[rng.randrange(160)] = rng.randrange(256)
        assert read(good + damaged)[0][SENDER].startswith(DATA * 3)
