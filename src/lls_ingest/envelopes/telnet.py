"""Telnet (RFC 854), as serial servers speak it, with binary mode (RFC 856) and port control (RFC 2217).

- Negotiation ends: only a request that would change an option is answered, and at most `MAX_ANSWERS` of them.
- We never change the serial port's settings, and what the server says about them is dropped.
- Outside binary mode `CR NUL` is a CR, until a bare CR shows that the server does not keep that rule.
"""

import re
from dataclasses import dataclass, field
from typing import ClassVar

from lls_ingest.envelopes.base import Envelope, Modem, Unwrapped

MAX_ANSWERS = 64
_IAC, _CR, _NUL = b"\xff", b"\r", b"\0"
_NOP, _WILL, _WONT, _DO, _DONT = 241, 251, 252, 253, 254
_BINARY, _SUPPRESS_GO_AHEAD, _COM_PORT = 0, 3, 44
_AGREEABLE = (_BINARY, _SUPPRESS_GO_AHEAD, _COM_PORT)

_PARAMETERS = rb"\xff\xfa(?:[^\xff]|\xff\xff){0,256}"
_TOKEN = re.compile(
    rb"(?P<negotiation>\xff[\xfb-\xfe].)"
    rb"|(?P<ignored>%s\xff\xf0|\xff[\xf0-\xf9])"
    rb"|(?P<unfinished>(?:%s\xff?|\xff[\xfb-\xfe]?)\Z)"
    rb"|\xff(?P<doubled>\xff)"
    rb"|(?P<data>\r|[^\xff\r]+|\xff)" % (_PARAMETERS, _PARAMETERS),
    re.DOTALL,
)
_USUAL_REQUEST = rb"\xff[\xfb-\xfe][\x00\x01\x03\x05\x18\x1f-\x22\x27\x2c]"
SIGNATURE = re.compile(_USUAL_REQUEST * 2)
"""Random bytes match at about one place in 10^11."""
OPENING = re.compile(
    rb"\xff[\xfb-\xfe].(?:\xff[\xfb-\xfe].){2}|%s(?:\xeb\x90|\xff\xfa\x2c)" % _USUAL_REQUEST, re.DOTALL
)


def _command(*codes: int) -> bytes:
    return _IAC + bytes(codes)


@dataclass
class Telnet(Envelope):
    name: ClassVar[str] = "telnet"

    unfinished: bytes = b""
    """The start of a command. It is the server's own, so no silence gives it up."""
    theirs: list[int] = field(default_factory=list)
    """The options that are on at the server's end."""
    ours: list[int] = field(default_factory=list)
    answers: int = 0
    asked_for_binary: bool = False
    after_cr: bool = False
    sends_bare_cr: bool = False

    def feed(self, chunk: bytes) -> Unwrapped:
        raw, self.unfinished = self.unfinished + chunk, b""
        data, answer = bytearray(), bytearray()
        for token in _TOKEN.finditer(raw):
            if token["negotiation"]:
                answer += self._negotiate(*token[0][1:])
            elif token["unfinished"]:
                self.unfinished = token[0]
            elif text := token["data"] or token["doubled"]:
                data += text if _BINARY in self.theirs else self._without_padding(text)
                if self.after_cr and self.answers and not self.asked_for_binary:
                    self.asked_for_binary = True
                    answer += _command(_DO, _BINARY)
        return Unwrapped(bytes(data), bytes(answer))

    def _without_padding(self, text: bytes) -> bytes:
        follows_cr, self.after_cr = self.after_cr, text == _CR
        self.sends_bare_cr |= follows_cr and not text.startswith((_NUL, b"\n"))
        return text.removeprefix(_NUL) if follows_cr and not self.sends_bare_cr else text

    def _negotiate(self, verb: int, option: int) -> bytes:
        is_theirs, wanted = verb in (_WILL, _WONT), verb in (_WILL, _DO)
        enabled, agree, refuse = (self.theirs, _DO, _DONT) if is_theirs else (self.ours, _WILL, _WONT)
        if wanted == (option in enabled):
            return b""
        if not wanted:
            enabled.remove(option)
        elif option in _AGREEABLE:
            enabled.append(option)
        if is_theirs and option == _BINARY:
            is_reply = wanted and self.asked_for_binary
            self.asked_for_binary, self.after_cr = True, False
            if is_reply:
                return b""
        if self.answers >= MAX_ANSWERS:
            return b""
        self.answers += 1
        return _command(agree if option in enabled else refuse, option)


@dataclass(frozen=True)
class TelnetModem(Modem):
    def greeting(self) -> bytes:
        return b"".join(_command(verb, option) for option in _AGREEABLE for verb in (_WILL, _DO))

    def heartbeat(self) -> bytes:
        return _command(_NOP)

    def packet(self, data: bytes) -> bytes:
        return data.replace(_IAC, _IAC * 2)
