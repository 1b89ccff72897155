"""Takes a capture's streams out of their envelopes, as the daemon would."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from lls_ingest.captures.chunks import Chunk
from lls_ingest.envelopes.choice import Auto
from lls_ingest.ingest.framer import Sender

_OPENING_BYTES = 32


class Unwrapper:
    def __init__(self) -> None:
        self.envelopes: defaultdict[Sender, Auto] = defaultdict(Auto)
        self.openings: dict[Sender, bytes] = {}
        """Each stream's first bytes, as they came."""
        self.bytes_in: Counter[Sender] = Counter()
        self.bytes_out: Counter[Sender] = Counter()

    def unwrap(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        """The sensors' bytes: a chunk for each, and at the end what the envelopes still held."""
        for sender, raw, unix_s in chunks:
            self.openings[sender] = (self.openings.get(sender, b"") + raw[:_OPENING_BYTES])[:_OPENING_BYTES]
            self.bytes_in[sender] += len(raw)
            yield self._counted(Chunk(sender, self.envelopes[sender].feed(raw).data, unix_s))
        for sender, envelope in self.envelopes.items():
            yield self._counted(Chunk(sender, envelope.end()))

    def _counted(self, chunk: Chunk) -> Chunk:
        self.bytes_out[chunk.sender] += len(chunk.data)
        return chunk
