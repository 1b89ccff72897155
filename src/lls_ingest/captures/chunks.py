"""What every reader of a capture gives: chunks of streams, and an account of what it left out."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from lls_ingest.ingest.framer import Sender
from lls_ingest.messages import Message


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
        cut = Message(
            "{cut_packets:,} ends of packets that were cut at {snap_bytes:,} bytes: capture with -s 0",
            cut_packets=self.cut_packets,
            snap_bytes=self.snap_bytes,
        )
        others = [Message("{count:,} {what}", count=count, what=what) for what, count in self.skipped.most_common()]
        return [cut, *others] if self.cut_packets else [*others]
