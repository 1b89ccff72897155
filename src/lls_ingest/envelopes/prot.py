"""PROT, of Four-Faith's modems on TCP. One vendor's note is the only source.

A connection opens with a 4-byte id, 11 digits, `00`, an IPv4 address and `00`. A bare `FE` is a heartbeat. In data,
`FD` is sent as `FD ED` and `FE` as `FD EE`.
"""

import re
from dataclasses import dataclass
from typing import ClassVar

from lls_ingest.envelopes.base import Envelope, Modem, Unwrapped

_ESCAPE, _HEARTBEAT = b"\xfd", b"\xfe"
_ESCAPED = {_ESCAPE: b"\xfd\xed", _HEARTBEAT: b"\xfd\xee"}
_DIGITS = 11
_GREETING = re.compile(rb".{4}(\d{11})\x00.{4}\x00", re.DOTALL)
_UNFINISHED_GREETING = re.compile(rb".{0,4}|.{4}(?:\d{0,11}|\d{11}\x00.{0,4})", re.DOTALL)
# A frame's reserved bytes may be a serial number padded with NUL, so an address of zeros is not enough.
OPENING = re.compile(rb".{4}\d{11}\x00(?:[^\x00].{3}\x00|.{4}\x00\xfe*\xeb\x90)", re.DOTALL)


@dataclass
class Prot(Envelope):
    name: ClassVar[str] = "prot"

    is_open: bool = False
    """Whether the place of the greeting has passed."""
    in_escape: bool = False

    def feed(self, chunk: bytes) -> Unwrapped:
        if not self.is_open:
            chunk, self.held = self.held + chunk, b""
            if _UNFINISHED_GREETING.fullmatch(chunk):
                self.held = chunk
                return Unwrapped(b"")
            self.is_open = True
            if greeting := _GREETING.match(chunk):
                self.modem_id, chunk = greeting[1].decode(), chunk[greeting.end() :]
        data = _ESCAPE * self.in_escape + chunk.replace(_HEARTBEAT, b"")
        self.in_escape = data.endswith(_ESCAPE)
        data = data.removesuffix(_ESCAPE)
        # In this order, a restored FD is never read as the start of another escape.
        return Unwrapped(data.replace(_ESCAPED[_HEARTBEAT], _HEARTBEAT).replace(_ESCAPED[_ESCAPE], _ESCAPE))


@dataclass(frozen=True)
class ProtModem(Modem):
    """`modem_id` is digits."""

    def greeting(self) -> bytes:
        return bytes(4) + self.modem_id.zfill(_DIGITS)[-_DIGITS:].encode() + bytes([0, 127, 0, 0, 1, 0])

    def heartbeat(self) -> bytes:
        return _HEARTBEAT

    def packet(self, data: bytes) -> bytes:
        return data.replace(_ESCAPE, _ESCAPED[_ESCAPE]).replace(_HEARTBEAT, _ESCAPED[_HEARTBEAT])
