"""Sends saved frames to a receiver again: at the pace of their times, a multiple of it, or flat out."""

import heapq
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.reading.reader import Advance
from lls_ingest.captures.forms import form_of, read_capture
from lls_ingest.captures.packets import Chunk
from lls_ingest.captures.unwrapping import Unwrapper
from lls_ingest.envelopes.choice import Auto
from lls_ingest.formats.beijing import day_of
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.digits import TICKS_PER_S
from lls_ingest.formats.layout import SYNC
from lls_ingest.ingest.framer import Batch, Framer, Sender
from lls_ingest.transport.sending import Send

_LARGEST_WRITE = 1408
"""Sixteen strokes, in one Ethernet packet."""
_LONGEST_PAUSE_S = 3600
"""A longer one comes from a wrong clock, or from the gap between two files."""
_FILES = Sender("file", "", 0)
_SAMPLE_BYTES = 2**16
_BEFORE_SYNC = re.compile(b"(?=%s)" % SYNC)


class Replay:
    def __init__(self, paths: Sequence[Path], advance: Advance, port: int | None = None) -> None:
        self.bytes_sent = 0
        self._paths = paths
        self._advance = advance
        self._port = port

    def earliest_s(self) -> float | None:
        """The time of the oldest among the files' first frames."""
        firsts = []
        for path in self._paths:
            framer = Framer(NO_CHECKSUM)
            for chunk in Unwrapper().unwrap(read_capture(path, lambda _: None, self._port)):
                framer.feed(chunk.sender, chunk.data)
                if found := framer.take(0.0).found:
                    firsts += [float(np.median(frames.unix_s[:99])) for frames, _, _ in found]
                    break
        return min(firsts, default=None)

    def play(self, send: Send, speed: float) -> None:
        """`speed` is recorded seconds in a real one, or 0 for as fast as possible."""
        began, recorded_s, latest_s = time.monotonic(), 0.0, None
        stream, waiting = _FILES, b""
        for sender, data, unix_s in self._chunks():
            if unix_s is not None and latest_s is not None and abs(unix_s - latest_s) <= _LONGEST_PAUSE_S:
                recorded_s, latest_s = recorded_s + max(0.0, unix_s - latest_s), max(latest_s, unix_s)
            elif unix_s is not None:
                latest_s = unix_s
            early_s = recorded_s / speed - (time.monotonic() - began) if speed else 0
            if waiting and (early_s > 0 or sender != stream or len(waiting) + len(data) > _LARGEST_WRITE):
                self._send(send, stream, waiting)
                waiting = b""
            if early_s > 0:
                time.sleep(early_s)
            stream, waiting = sender, waiting + data
        self._send(send, stream, waiting)

    def _send(self, send: Send, stream: Sender, data: bytes) -> None:
        for at in range(0, len(data), _LARGEST_WRITE):
            send(stream, data[at : at + _LARGEST_WRITE])
        self.bytes_sent += len(data)

    def _chunks(self) -> Iterator[Chunk]:
        """A day's files are played together, and one day after another."""
        by_day: dict[int, list[Path]] = {}
        for path in self._paths:
            by_day.setdefault(_day_in_name(path) or 0, []).append(path)
        for _, paths in sorted(by_day.items()):
            yield from heapq.merge(*map(self._chunks_of, paths), key=lambda chunk: chunk.unix_s or 0.0)

    def _chunks_of(self, path: Path) -> Iterable[Chunk]:
        chunks = read_capture(path, self._advance, self._port)
        if form_of(path).has_senders:
            yield from chunks
            return
        if _has_envelope(path):
            yield from _timed_by_contents(chunks, Sender("file", str(path), 0))
            return
        framer, day = Framer(NO_CHECKSUM), _day_in_name(path)
        for chunk in chunks:
            framer.feed(_FILES, chunk.data)
            if framer.pending_bytes >= 2**16:
                yield from self._timed(framer.take(0.0), day)
        framer.end_all()
        yield from self._timed(framer.take(0.0), day)

    def _timed(self, batch: Batch, day: int | None) -> list[Chunk]:
        """Whatever is no frame goes too, since the receiver is the judge. A frame of another day sets no pace."""
        placed = [(piece.offset, Chunk(_FILES, piece.raw)) for piece in batch.rejected]
        for frames, _, offsets in batch.found:
            columns = (offsets.tolist(), frames.rows, (frames.ticks / TICKS_PER_S).tolist(), frames.day.tolist())
            placed += [
                (offset, Chunk(_FILES, row.tobytes(), unix_s if day in (None, own_day) else None))
                for offset, row, unix_s, own_day in zip(*columns, strict=True)
            ]
        return [chunk for _, chunk in sorted(placed, key=lambda each: each[0])]


def _has_envelope(path: Path) -> bool:
    """Judged by the start of a file that is one stream."""
    envelope, room = Auto(), _SAMPLE_BYTES
    for chunk in read_capture(path, lambda _: None):
        envelope.feed(chunk.data[:room])
        if (room := room - len(chunk.data)) <= 0:
            break
    envelope.end()
    return envelope.chosen is not None


def _timed_by_contents(chunks: Iterable[Chunk], sender: Sender) -> Iterator[Chunk]:
    """The bytes as they are, each piece at the time of the last frame that it completes."""
    envelope, framer = Auto(), Framer(NO_CHECKSUM)
    for chunk in chunks:
        for piece in filter(None, _BEFORE_SYNC.split(chunk.data)):
            framer.feed(sender, envelope.feed(piece).data)
            ticks = [int(frames.ticks.max()) for frames, _, _ in framer.take(0.0).found]
            yield Chunk(sender, piece, max(ticks) / TICKS_PER_S if ticks else None)


def _day_in_name(path: Path) -> int | None:
    with suppress(ValueError):
        return day_of(DailyFile.at(path).day)
    return None
