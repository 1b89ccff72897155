"""What every envelope does: it is fed one sender's bytes as they come, and gives back the sensor's.

- How the stream was split into chunks changes nothing, so datagram boundaries are never needed.
- It holds back a bounded number of bytes, and never the end of a good frame.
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

    def feed(self, chunk: bytes) -> Unwrapped:
        return Unwrapped(chunk)

    def end(self) -> bytes:
        """Gives up what is held, at the end of the stream or after a silence. More may be fed afterwards."""
        data, self.held = self.held, b""
        return data
