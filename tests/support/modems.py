"""Simulated modems' bytes, written out from the protocols, and a way to feed them to an envelope."""

import json
import random
import struct
from datetime import timedelta

from lls_ingest.envelopes.choice import envelope_for, restore, save
from tests.support import wire

ID = b"13912345678"
IMEI = b"861234567890123"
REGISTRATION = b"\x7b\x01\x00\x16" + ID + b"\x0a\x00\x00\x09\x0f\xa1\x7b"
PROT_GREETING = b"\x00\x00\x30\x39" + ID + b"\x00\x0a\x00\x00\x09\x00"
TELNET_GREETING = bytes.fromhex("fffb03 fffd03 fffb01 fffe01 fffd00 fffb00 fffd2c")


def frames(count, seed=0, reserved=None):
    """Of both kinds. Their reserved bytes are random unless given, so every value turns up."""
    rng = random.Random(seed)
    made = []
    for index in range(count):
        time, spare = wire.NOON + timedelta(seconds=index), rng.randbytes(16) if reserved is None else reserved
        is_status = rng.random() < 0.2
        made.append(
            wire.status(time, reserved=spare) if is_status else wire.stroke(rng.randrange(10**7), time, reserved=spare)
        )
    return made


def ddp_enclosing(data, modem_id=ID):
    return b"\x7b\x09" + struct.pack(">H", 16 + len(data)) + modem_id + data + b"\x7b"


def ddp_leading(data, modem_id=ID):
    return b"\x7b\x09\x00\x10" + modem_id + b"\x7b" + data


def prot_escaped(data):
    return b"".join({0xFD: b"\xfd\xed", 0xFE: b"\xfd\xee"}.get(octet, bytes([octet])) for octet in data)


def prefixed(prefix, data, size):
    return b"".join(prefix + packet for packet in wire.split(data, size))


def unwrap(chunks, choice="auto", restarts=False):
    """The data, the answers and the envelope. With `restarts`, its state goes through JSON before each chunk."""
    envelope, data, answers = envelope_for(choice), b"", b""
    for chunk in chunks:
        if restarts:
            envelope = restore(json.loads(json.dumps(save(envelope))))
        unwrapped = envelope.feed(chunk)
        data, answers = data + unwrapped.data, answers + unwrapped.answer
    return data + envelope.end(), answers, envelope


def unwrap_every_way(raw, choice="auto"):
    """Whole, byte by byte and over restarts, which must all agree."""
    whole = unwrap([raw], choice)
    assert unwrap(wire.split(raw, 1), choice)[:2] == whole[:2]
    assert unwrap(wire.split(raw, 37), choice, restarts=True)[:2] == whole[:2]
    return whole


_DATA = b"".join(frames(6))
SAMPLES = [
    ("ddp", REGISTRATION + b"".join(map(ddp_enclosing, wire.split(_DATA, 70))) + REGISTRATION),
    ("ddp", REGISTRATION + b"".join(map(ddp_leading, wire.split(_DATA, 70)))),
    ("prot", PROT_GREETING + prot_escaped(_DATA)),
    ("telnet", TELNET_GREETING + b"\xff\xfa\x2c\x6b\x00\xff\xf0" + _DATA.replace(b"\xff", b"\xff\xff")),
    ("prefix", prefixed(IMEI, _DATA, 50)),
    ("prefix", prefixed(b"////", _DATA, 100)),
    ("none", _DATA),
]


def assert_sound(raw, choice, size):
    """What holds for any bytes: they are only ever dropped, and neither chunks nor restarts change which."""
    data, answers, envelope = unwrap([raw], choice)
    assert unwrap(wire.split(raw, size), choice, restarts=True)[:2] == (data, answers)
    assert len(data) + len(answers) <= len(raw) + 3, "only Telnet's one request is no answer"
    assert envelope.held == b""
    assert choice != "auto" or envelope.chosen or data == raw
