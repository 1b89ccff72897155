"""Which stations each sender has carried, so that a frame with no position still has its station's rule."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import Mask
from lls_ingest.ingest.framer import Sender


def lacks_fix(frames: Frames) -> Mask:
    lacking: Mask = frames.lacks_position() | ((frames.fields["longitude"] == 0) & (frames.fields["latitude"] == 0))
    return lacking


class Source(NamedTuple):
    host: str
    port: str

    @classmethod
    def of(cls, sender: Sender) -> Self:
        """`recover` gives each run of bytes a sender of its own, with the true one's text for a host."""
        if "://" not in sender.host:
            return cls(sender.host, str(sender.port))
        host, _, port = sender.host.partition("://")[2].rpartition(":")
        return cls(host.strip("[]"), port)


@dataclass
class SourceHistory:
    stations: set[int] = field(default_factory=set)
    damaged: int = 0


class Sources(dict[Source, SourceHistory]):
    """At the limit, the one that was first heard longest ago is forgotten."""

    def __init__(self, limit: int) -> None:
        super().__init__()
        self._limit = limit
        self.evicted = 0

    def __missing__(self, source: Source) -> SourceHistory:
        if len(self) >= self._limit:
            del self[next(iter(self))]
            self.evicted += 1
        return self.setdefault(source, SourceHistory())
