"""What every envelope does: it is fed one sender's bytes as they come, and gives back the sensor's.

- How the stream was split into chunks changes nothing, so datagram boundaries are never needed.
- It holds back a bounded number of bytes. The end of a good frame waits only for the rest of its packet, or while
  a prefix is in doubt.
- It is a dataclass of plain values, so that its state can go to the next process with the connection.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple


class Unwrapped(NamedTuple):
    data: bytes
    answer: bytes = b""
    """To go back to the modem."""


@dataclass
class Envelope:
    """The base is the transparent one."""

    name: ClassVar[str] = "none"

    modem_id: str | None = None
    held: bytes = b""
    """Bytes as they came, that are not yet known to be the sensor's or the modem's."""

    @property
    def is_plain(self) -> bool:
        """Whether nothing is held and chunks pass unchanged, so that the caller may do without this object."""
        return self.name == Envelope.name and not self.held

    def feed(self, chunk: bytes) -> Unwrapped:
        return Unwrapped(chunk)

    def end(self) -> bytes:
        """Gives up what is held, at the end of the stream or after a silence. More may be fed afterwards."""
        data, self.held = self.held, b""
        return data

    def skip(self) -> bytes:
        """Like `end`, where an unknown number of bytes is missing before the next ones."""
        return self.end()


@dataclass(frozen=True)
class Modem:
    """The other end of an envelope, simulated. The base is the transparent one."""

    modem_id: str

    def greeting(self) -> bytes:
        """What a connection opens with."""
        return b""

    def heartbeat(self) -> bytes:
        return b""

    def packet(self, data: bytes) -> bytes:
        return data


def readable(modem_id: bytes) -> str:
    """As text if it is printable ASCII, and otherwise in hex."""
    text = modem_id.rstrip(b"\0\r\n").decode("latin-1")
    return text if text and text.isascii() and text.isprintable() else modem_id.hex()
