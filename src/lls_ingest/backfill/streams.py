"""Joins the lines of quarantine into byte streams again, for a framer: as they are, and out of their envelopes."""

from collections.abc import Collection
from itertools import count

from lls_ingest.envelopes.base import Envelope
from lls_ingest.envelopes.choice import envelope_for
from lls_ingest.envelopes.detection import Detector
from lls_ingest.formats.layout import SYNC
from lls_ingest.ingest.framer import Framer, Sender
from lls_ingest.quarantine.lines import Kept

_Key = tuple[str, bool]
"""A sender's name, and whether these are its bytes as they came."""


class Streams:
    """Only pieces that were neighbours are joined. A frame with a sync word in it is stored in two."""

    def __init__(self, framer: Framer) -> None:
        self.framer = framer
        self._open: dict[_Key, tuple[Sender, float]] = {}
        self._numbers = count()

    def feed(self, kept: Kept) -> None:
        key = (kept.sender, kept.setting is not None)
        stream, arrival_s = self._open.get(key, (None, None))
        # Of lines that do not say, only those can be the rest of a frame that begin a piece and came in one batch.
        follows = kept.raw.startswith(SYNC) and kept.arrival_s == arrival_s if kept.follows is None else kept.follows
        if stream and not follows:
            self._end(key, stream)
        if not stream or not follows:
            stream = Sender("quarantine", kept.sender, 0, next(self._numbers))
        self._open[key] = stream, kept.arrival_s
        self.framer.feed(stream, self._unwrap(key, kept.raw))

    def end_all(self) -> None:
        while self._open:
            key, (stream, _) = self._open.popitem()
            self._end(key, stream)

    def wants(self, kept: Kept) -> bool:
        return kept.setting is None

    def _unwrap(self, key: _Key, raw: bytes | None) -> bytes:
        """`None` stands for a gap."""
        return raw or b""

    def _end(self, key: _Key, stream: Sender) -> None:
        self.framer.feed(stream, self._unwrap(key, None))
        self.framer.end(stream)


class UnwrappedStreams(Streams):
    """A second reading, under one `envelope` setting: for an envelope that was missed, or was the wrong one."""

    def __init__(self, framer: Framer, setting: str, in_force: Collection[str]) -> None:
        """What was unwrapped under a setting that is still `in_force` is not read another way."""
        super().__init__(framer)
        self._setting, self._in_force = setting, in_force
        self._envelopes: dict[_Key, Envelope] = {}

    def wants(self, kept: Kept) -> bool:
        return self._setting != "none" if kept.setting is None else kept.setting not in self._in_force

    def _unwrap(self, key: _Key, raw: bytes | None) -> bytes:
        if key not in self._envelopes:
            self._envelopes[key] = envelope_for(self._setting)
        envelope, (_, as_they_came) = self._envelopes[key], key
        data = envelope.skip() if raw is None else envelope.feed(raw).data
        is_undecided = isinstance(envelope, Detector) and not envelope.chosen
        return b"" if is_undecided and not as_they_came else data  # The first reading has those.
