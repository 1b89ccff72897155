"""Sends saved frames to a receiver again: at the pace of their times, a multiple of it, or flat out."""

import heapq
import math
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

import numpy as np

from lls_ingest.archive.directory import DailyFile
from lls_ingest.archive.reading.reader import Advance
from lls_ingest.captures.chunks import Chunk, Tally
from lls_ingest.captures.forms import read_capture
from lls_ingest.captures.unwrapping import Unwrapper
from lls_ingest.envelopes.choice import Auto
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, day_of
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
_SEARCHED_BYTES = 2**24
_CHUNK_OVERHEAD_BYTES = 200
_FRAMES_FOR_TIME = 99
_BEFORE_SYNC = re.compile(b"(?=%s)" % SYNC)


class Replay:
    """Each file is read once, so it may be a pipe. What is looked at beforehand is held, and played in its turn."""

    def __init__(self, paths: Sequence[Path], advance: Advance, port: int | None = None) -> None:
        self.bytes_sent = 0
        self.tally = Tally()
        self._advance = advance
        self._port = port
        self._held: list[Chunk] = []
        self._rest = self._chunks(paths)
        self.earliest_s = self._time_of_first_frames()
        """`None` if the files hold no frame, and infinite if none is near their start."""
        days = [day for day in map(_day_in_name, paths) if day is not None]
        if days and self.earliest_s is not None:  # Daily files are opened only when their turn comes.
            self.earliest_s = min(self.earliest_s, (min(days) + 1) * DAY_S - UTC_OFFSET_S)

    def _time_of_first_frames(self) -> float | None:
        framer, room = Framer(NO_CHECKSUM), _SEARCHED_BYTES
        times: list[int] = []
        for chunk in Unwrapper().unwrap(self._holding()):
            framer.feed(chunk.sender, chunk.data)
            times += [unix_s for frames, _, _ in framer.take(0.0).found for unix_s in frames.unix_s.tolist()]
            room -= len(self._held[-1].data) + _CHUNK_OVERHEAD_BYTES
            if len(times) >= _FRAMES_FOR_TIME or room <= 0:
                break
        return float(np.median(times)) if times else math.inf if room <= 0 else None

    def _holding(self) -> Iterator[Chunk]:
        for chunk in self._rest:
            self._held.append(chunk)
            yield chunk

    def play(self, send: Send, speed: float) -> None:
        """`speed` is recorded seconds in a real one, or 0 for as fast as possible."""
        began, recorded_s, latest_s = time.monotonic(), 0.0, None
        stream, waiting = _FILES, b""
        for sender, data, unix_s in chain(self._held, self._rest):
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

    def _chunks(self, paths: Sequence[Path]) -> Iterator[Chunk]:
        """A day's files are played together, and one day after another."""
        by_day: dict[int, list[Path]] = {}
        for path in paths:
            by_day.setdefault(_day_in_name(path) or 0, []).append(path)
        for _, together in sorted(by_day.items()):
            yield from heapq.merge(*map(self._chunks_of, together), key=lambda chunk: chunk.unix_s or 0.0)

    def _chunks_of(self, path: Path) -> Iterable[Chunk]:
        chunks = read_capture(path, self._advance, self.tally, self._port)
        start = _start_of(chunks)
        if any(chunk.unix_s is not None for chunk in start):
            yield from chain(start, chunks)
            return
        if any(chunk.sender.transport != "file" for chunk in start) or _has_envelope(start):
            yield from _timed_by_contents(chain(start, chunks))
            return
        framer, day = Framer(NO_CHECKSUM), _day_in_name(path)
        for chunk in chain(start, chunks):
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


def _start_of(chunks: Iterator[Chunk]) -> list[Chunk]:
    start, room = [], _SAMPLE_BYTES
    while room > 0 and (chunk := next(chunks, None)):
        start.append(chunk)
        room -= len(chunk.data) or 1
    return start


def _has_envelope(start: list[Chunk]) -> bool:
    envelope = Auto()
    envelope.feed(b"".join(chunk.data for chunk in start)[:_SAMPLE_BYTES])
    envelope.end()
    return envelope.chosen is not None


def _timed_by_contents(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The bytes as they are, each piece at the time of the last frame that it completes."""
    envelopes: defaultdict[Sender, Auto] = defaultdict(Auto)
    framer = Framer(NO_CHECKSUM)
    for sender, data, _ in chunks:
        for piece in filter(None, _BEFORE_SYNC.split(data)):
            framer.feed(sender, envelopes[sender].feed(piece).data)
            ticks = [int(frames.ticks.max()) for frames, _, _ in framer.take(0.0).found]
            yield Chunk(sender, piece, max(ticks) / TICKS_PER_S if ticks else None)


def _day_in_name(path: Path) -> int | None:
    with suppress(ValueError):
        return day_of(DailyFile.at(path).day)
    return None
