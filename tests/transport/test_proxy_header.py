"""Each header is given whole, and byte by byte."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lls_ingest.transport.proxy_header import LONGEST_HEADER, Header, Invalid, parse_header
from tests.support import wire

V2 = bytes.fromhex("0d0a0d0a000d0a515549540a")
IPV4 = bytes.fromhex("c0000207 c6336406 0fa1 4834")
IPV6 = bytes.fromhex("20010db8" + "00" * 11 + "07" + "00" * 15 + "01" + "0fa1 4834")
FULL = b":".join([b"ffff"] * 8)


def v2(command, kind, body=b""):
    return V2 + bytes([command, kind]) + len(body).to_bytes(2, "big") + body


GOOD = [
    (b"PROXY TCP4 192.0.2.7 198.51.100.6 4001 18484\r\n", ("192.0.2.7", 4001)),
    (b"PROXY TCP6 2001:DB8::7 ::ffff:192.0.2.1 0 65535\r\n", ("2001:db8::7", 0)),
    (b"PROXY UNKNOWN\r\n", None),
    (b"PROXY UNKNOWN %s %s 65535 65535\r\n" % (FULL, FULL), None),
    (v2(0x21, 0x11, IPV4), ("192.0.2.7", 4001)),
    (v2(0x21, 0x21, IPV6 + b"\x04\x00\x02\r\n"), ("2001:db8::7", 4001)),
    (v2(0x21, 0x11, IPV4.ljust(LONGEST_HEADER - 16, b"\0")), ("192.0.2.7", 4001)),
    (v2(0x20, 0x00), None),
    (v2(0x20, 0x11, IPV4), None),
    (v2(0x20, 0xFF), None),
    (v2(0x21, 0x00), None),
    (v2(0x21, 0x12, IPV4), None),
    (v2(0x21, 0x31, bytes(216)), None),
]
BAD = [
    (wire.stroke(), "no header"),
    (b"proxy TCP4 192.0.2.7 192.0.2.1 1 2\r\n", "no header"),
    (b"PROXY UNKNOWN " + b"x" * 92 + b"\r\n", "too long"),
    (b"PROXY UNKNOWNX\r\n", "malformed line"),
    (b"PROXY TCP4 192.0.2.7  192.0.2.1 1 2\r\n", "malformed line"),
    (b"PROXY TCP4 192.0.2.7 192.0.2.1 01 2\r\n", "malformed line"),
    (b"PROXY TCP4 192.0.2.7 192.0.2.1 1 2\n\r\n", "malformed line"),
    (b"PROXY TCP6 fe80::1%eth0 ::1 1 2\r\n", "malformed line"),
    (b"PROXY TCP4 192.0.2.07 192.0.2.1 1 2\r\n", "malformed address"),
    (b"PROXY TCP4 192.0.2.7 ::1 1 2\r\n", "malformed address"),
    (b"PROXY TCP6 192.0.2.7 ::1 1 2\r\n", "malformed address"),
    (b"PROXY TCP4 192.0.2.7 192.0.2.1 1 65536\r\n", "malformed address"),
    (v2(0x11, 0x11, IPV4), "unknown version or command"),
    (v2(0x22, 0x11, IPV4), "unknown version or command"),
    (v2(0x21, 0x41, IPV4), "unknown family or protocol"),
    (v2(0x21, 0x13, IPV4), "unknown family or protocol"),
    (v2(0x21, 0x21, IPV4), "malformed address"),
    (v2(0x21, 0x11, bytes(LONGEST_HEADER - 15)), "too long"),
]


def byte_by_byte(data):
    """Every verdict that the growing beginning of `data` gets."""
    return {parse_header(data[:size]) for size in range(len(data) + 1)} - {None}


@pytest.mark.parametrize(("header", "source"), GOOD, ids=range(len(GOOD)))
def test_header_is_known_at_its_last_byte_whatever_follows(header, source):
    assert byte_by_byte(header[:-1]) == set()
    assert parse_header(header) == Header(len(header), source)
    assert byte_by_byte(header + wire.stroke() + b"\r\n") == {Header(len(header), source)}


@pytest.mark.parametrize(("data", "why"), BAD, ids=range(len(BAD)))
def test_wrong_header_is_refused_with_its_reason(data, why):
    assert {parse_header(data)} == byte_by_byte(data) == {Invalid(why)}


@given(st.sampled_from([header for header, _ in GOOD if len(header) < 200]), st.integers(0, 60), st.binary(max_size=4))
def test_damaged_header_gets_one_verdict_within_the_limit(header, at, damage):
    data = (header[:at] + damage + header[at + 1 :]).ljust(LONGEST_HEADER, b"\0")
    assert parse_header(data)
    assert byte_by_byte(data[:300]) <= {parse_header(data)}
