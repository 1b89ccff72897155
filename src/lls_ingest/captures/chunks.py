"""What every reader of a capture gives: chunks of streams, and an account of what it left out."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from lls_ingest.ingest.framer import Sender


class Chunk(NamedTuple):
    """Bytes of one stream, and when they arrived, if the source says."""

    sender: Sender
    data: bytes
    unix_s: float | None = None


@dataclass
class Tally:
    form: str = ""
    """What the last file was read as."""
    packets: int | None = None
    """`None` unless packets were looked for."""
    skipped: Counter[str] = field(default_factory=Counter)
    """By what they were, in words that can follow a number."""
    cut_packets: int = 0
    snap_bytes: int = 0
    """The most that was kept of a cut packet."""

    def remarks(self) -> list[str]:
        cut = f"{self.cut_packets:,} ends of packets that were cut at {self.snap_bytes:,} bytes: capture with -s 0"
        return [cut] * bool(self.cut_packets) + [f"{count:,} {what}" for what, count in self.skipped.most_common()]
