"""DDP, of Hongdian's modems and Four-Faith's DCTCP and DCUDP modes.

A packet is `7B`, a type, a big-endian length, an id of 11 bytes, a body and `7B`. Nothing is escaped. Data comes in
two forms, on either transport: as the body, or behind a packet that has none.

- Whatever stands outside a packet is data. That reads the second form, and finds the next packet after a loss.
- Only a whole registration or deregistration is answered, and the answer is no longer than it.
"""

import re
from dataclasses import dataclass
from typing import ClassVar

from lls_ingest.envelopes.base import Envelope, Modem, Unwrapped, readable

MAX_DATA = 1024
_MARK = b"\x7b"
_REGISTER, _DATA, _ANSWER = 0x01, 0x09, 0x80
_ID = slice(4, 15)
_ID_SIZE = _ID.stop - _ID.start
_EMPTY_SIZE = _ID.stop + len(_MARK)
_ADDRESS_SIZE = 6

_WHOLE = rb"\x7b(?:[\x01\x02]\x00\x16.{17}|[\x02\x09]\x00\x10.{11})\x7b"
_DATA_START = rb"\x7b\x09(?:\x00[\x11-\xff]|[\x01-\x03].|\x04[\x00-\x10])"
_TEXT_ID = b"|".join(rb"[ -~]{%d}\x00{%d}" % (size, _ID_SIZE - size) for size in range(1, _ID_SIZE + 1))
SIGNATURE = re.compile(rb"%s|%s(?:%s)" % (_WHOLE, _DATA_START, _TEXT_ID), re.DOTALL)
"""A packet without data, or the header of one with data. Random bytes match at about one place in 10^11."""
_START = re.compile(rb"\x7b(?:[\x01\x02\x09](?:[\x00-\x04]|\Z)|\Z)")
_UNFINISHED = re.compile(
    rb"\x7b(?:[\x01\x02]\x00\x16.{0,17}|[\x02\x09]\x00\x10.{0,11}|[\x01\x02]\x00?|\x09.?)?|%s.{0,10}" % _DATA_START,
    re.DOTALL,
)
_ANY_HEADER = re.compile(_DATA_START + b".{11}", re.DOTALL)


def _packet(kind: int, modem_id: bytes, body: bytes = b"") -> bytes:
    return _MARK + bytes([kind]) + (_EMPTY_SIZE + len(body)).to_bytes(2) + modem_id + body + _MARK


@dataclass
class Ddp(Envelope):
    name: ClassVar[str] = "ddp"

    awaited: int = 0
    """How many bytes of a packet's body and closing mark begin with `held`."""
    is_amid_packet: bool = False
    """After a gap: a mark that stands right before a header closes the packet that we came into."""

    def feed(self, chunk: bytes) -> Unwrapped:
        return self._unwrap(self.held + chunk, final=False)

    def end(self) -> bytes:
        if SIGNATURE.search(self.held):
            self.awaited = 0
        if not self.awaited:
            return self._unwrap(self.held, final=True).data
        # The link may only have stalled, so the closing mark is still looked for in its place.
        self.awaited -= len(self.held)
        return super().end()

    def skip(self) -> bytes:
        data, self.awaited, self.is_amid_packet = self.end(), 0, True
        return data

    def _unwrap(self, raw: bytes, final: bool) -> Unwrapped:
        data, answer, at = bytearray(), bytearray(), 0
        while at + self.awaited <= len(raw):
            stop, self.awaited = at + self.awaited, 0
            if stop > at and raw.startswith(_MARK, stop - 1):
                data += raw[at : stop - 1]
                at = stop
            start, header = self._next_header(raw, at, final)
            is_second_form = header[1:4] == bytes([_DATA, 0, _EMPTY_SIZE])
            closes = self.is_amid_packet and at < start < len(raw) and raw[start - 1] == _MARK[0] and not is_second_form
            data += raw[at : start - closes]
            at = start + len(header) if header else start - closes
            if not header:
                break
            self.modem_id, self.is_amid_packet = readable(header[_ID]), False
            if header[1] != _DATA:
                answer += _packet(header[1] | _ANSWER, header[_ID])
            self.awaited = int.from_bytes(header[2:4]) - len(header)
        self.held = raw[at:]
        return Unwrapped(bytes(data), bytes(answer))

    def _next_header(self, raw: bytes, at: int, final: bool) -> tuple[int, bytes]:
        """Where the data stops, and the header that stands there if it is whole."""
        for match in _START.finditer(raw, at):
            start = match.start()
            if header := SIGNATURE.match(raw, start):
                return start, header[0]
            if (header := _ANY_HEADER.match(raw, start)) and readable(header[0][_ID]) == self.modem_id:
                return start, header[0]
            if not final and _UNFINISHED.fullmatch(raw, start):
                return start, b""
        return len(raw), b""


@dataclass(frozen=True)
class DdpModem(Modem):
    data_follows: bool = False
    """The form that is usual on UDP."""

    @property
    def _id(self) -> bytes:
        return self.modem_id.encode()[:_ID_SIZE].ljust(_ID_SIZE, b"\0")

    def greeting(self) -> bytes:
        return _packet(_REGISTER, self._id, bytes(_ADDRESS_SIZE))

    def heartbeat(self) -> bytes:
        return self.greeting()

    def packet(self, data: bytes) -> bytes:
        return _packet(_DATA, self._id) + data if self.data_follows else _packet(_DATA, self._id, data)
