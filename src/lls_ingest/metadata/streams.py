"""Cuts the bytes of metadata connections into documents. One ends with its root element, or its connection."""

import re
from collections import deque

from lls_ingest.ingest.framer import Sender
from lls_ingest.logs.throttle import Throttle
from lls_ingest.metadata.reading import LARGEST_DOCUMENT

_ROOT_END = re.compile(rb"</(?:\w{1,16}:)?(?:schema|LLSStationMetadata)\s{0,16}>")
_LONGEST_ROOT_END = 64
_MOST_BYTES = 2 * LARGEST_DOCUMENT
_MOST_DOCUMENTS = 5000


class DocumentStreams:
    """A sink for listeners. Whole documents wait in `complete`, which another thread may empty."""

    def __init__(self) -> None:
        self.complete: deque[tuple[Sender, bytes]] = deque()
        self.documents_dropped = 0
        self._partial: dict[Sender, bytearray] = {}
        self._skipping: set[Sender] = set()
        self._throttle = Throttle()

    def feed(self, sender: Sender, chunk: bytes) -> None:
        if sender in self._skipping:
            return
        partial = self._partial.setdefault(sender, bytearray())
        searched = max(0, len(partial) - _LONGEST_ROOT_END)
        partial += chunk
        while match := _ROOT_END.search(partial, searched):
            self._finish(sender, bytes(partial[: match.end()]))
            del partial[: match.end()]
            searched = 0
        held = sum(map(len, self._partial.values())) + sum(len(data) for _, data in list(self.complete))
        if len(partial) > LARGEST_DOCUMENT or held > _MOST_BYTES:
            del self._partial[sender]
            self._skipping.add(sender)
            self._drop(sender)

    def end(self, sender: Sender) -> None:
        self._skipping.discard(sender)
        if (rest := bytes(self._partial.pop(sender, b""))).strip():
            self._finish(sender, rest)

    def end_all(self) -> None:
        for sender in list(self._partial):
            self.end(sender)

    def tails(self) -> dict[Sender, bytes]:
        return {sender: bytes(partial) for sender, partial in self._partial.items() if partial}

    def _finish(self, sender: Sender, document: bytes) -> None:
        if len(self.complete) < _MOST_DOCUMENTS:
            self.complete.append((sender, document))
        else:
            self._drop(sender)

    def _drop(self, sender: Sender) -> None:
        self.documents_dropped += 1
        self._throttle.warning("metadata_dropped", sender=str(sender), advice="too large or too many at once")
