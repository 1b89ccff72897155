"""Keeps each sender's byte stream apart, and turns what has arrived into frames and rejected bytes.

- Every byte comes out exactly once, in a frame or rejected, and in its sender's order.
- How a stream was split into chunks changes neither the frames nor any byte's reason.
- A frame with a plausible head inside it may be a cut frame and the start of the next. It is held until the
  bytes behind it tell, its stream ends, or `HOLD_S` have passed.
- Between batches a sender costs at most one held frame and one unfinished candidate.
"""

import re
from array import array
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import accumulate, takewhile
from typing import NamedTuple

import numpy as np

from lls_ingest.defaults import DEFAULT_UDP_SENDERS
from lls_ingest.formats.checksum import Checksums
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import HEAD_SIZE, LAYOUTS, SYNC
from lls_ingest.formats.masks import filled, indexes_of
from lls_ingest.formats.validation import Reason
from lls_ingest.ingest.scanner import Found, Leftover, lone_frame, scan_and_hold

UDP_SILENCE_S = 2.0
HOLD_S = 1.5

_HEADS = [layout.head for layout in LAYOUTS.values()]
# The bytes between whole candidates climb this ladder and never go down it. Kind 2 and unknown kinds have no
# length, so they run up to the next rung; and a flood of sync words makes one piece, not thousands.
_LADDER = {
    Reason.UNKNOWN_KIND: re.compile(re.escape(SYNC)),
    Reason.OTHER_KIND: re.compile(re.escape(SYNC + bytes([FrameKind.OTHER]))),
    Reason.CUT: re.compile(re.escape(SYNC) + b"[%s]" % re.escape(bytes(LAYOUTS))),
}
_WHOLE = set(Reason) - {Reason.NOISE, *_LADDER}
"""The reasons of a piece that is one whole candidate."""


class Sender(NamedTuple):
    """One byte stream. `link` tells apart the sockets that the same address and port may reach us on."""

    transport: str
    host: str
    port: int
    link: int = 0

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.transport}://{host}:{self.port}"


class Rejected(NamedTuple):
    sender: Sender
    reason: Reason
    raw: bytes
    offset: int
    """In the batch, to put it in order with the frames."""

    @property
    def frames(self) -> int:
        """How many status or stroke frames began in these bytes."""
        return sum(map(self.raw.count, _HEADS)) if self.reason is Reason.CUT else int(self.reason in _WHOLE)


def whole_frames(rejected: Iterable[Rejected]) -> Iterator[tuple[Frames, list[Rejected]]]:
    """For each kind, the rejected pieces that are one whole frame, and those frames."""
    by_head: dict[bytes, list[Rejected]] = {head: [] for head in _HEADS}
    for piece in rejected:
        if piece.reason in _WHOLE:
            by_head[piece.raw[:HEAD_SIZE]].append(piece)
    for layout in LAYOUTS.values():
        if pieces := by_head[layout.head]:
            yield Frames.from_rows(layout, layout.rows(b"".join(piece.raw for piece in pieces))), pieces


class Batch(NamedTuple):
    senders: list[Sender]
    """What the stream numbers in `found` stand for."""
    found: list[Found]
    rejected: list[Rejected]


def with_rescued(batch: Batch, rescued: list[Rejected]) -> Batch:
    """The batch with frames that were rejected before, and have turned out to be good, ahead of its own."""
    senders, found = list(batch.senders), []
    for frames, pieces in whole_frames(rescued):
        streams = np.arange(len(senders), len(senders) + len(pieces))
        found.append(Found(frames, streams, np.array([piece.offset for piece in pieces])))
        senders += [piece.sender for piece in pieces]
    return Batch(senders, [*found, *batch.found], batch.rejected)


class Framer:
    def __init__(self, rule: Checksums, max_udp_senders: int = DEFAULT_UDP_SENDERS) -> None:
        self.max_udp_senders = max_udp_senders
        self.udp_senders_evicted = 0
        self.pending_bytes = 0
        self.rule = rule
        self._chunks: dict[Sender, list[bytes]] = {}
        self._ended: set[Sender] = set()
        self._tails: dict[Sender, bytes] = {}
        self._open_runs: dict[Sender, Reason] = {}
        self._udp_deadlines: OrderedDict[Sender, float] = OrderedDict()
        self._hold_deadlines: dict[Sender, float] = {}
        """Of the senders whose tail begins with a held frame, earliest first."""

    def feed(self, sender: Sender, chunk: bytes) -> None:
        """Collects bytes for the next `take`."""
        if chunk:
            self._chunks.setdefault(sender, []).append(chunk)
            self.pending_bytes += len(chunk)

    def end(self, sender: Sender) -> None:
        """No more bytes will follow, so the next `take` decides all of the sender's bytes."""
        self._chunks.setdefault(sender, [])
        self._ended.add(sender)

    def end_all(self) -> None:
        for sender in [*self._chunks, *self._tails]:
            self.end(sender)

    def release_held(self) -> None:
        """The next `take` lets out the frames that are held now, and keeps the unfinished ones behind them."""
        self._hold_deadlines = dict.fromkeys(self._hold_deadlines, -np.inf)

    def tails(self) -> dict[Sender, bytes]:
        """The undecided bytes after a `take`. Another framer that is fed them goes on where this one was."""
        return dict(self._tails)

    def take(self, steady_s: float) -> Batch:
        """Scans what has been collected. `steady_s` is the time on a clock that never jumps."""
        if self._udp_deadlines:
            self._give_up_on_udp_senders(steady_s)
        holds = self._hold_deadlines
        overdue = set(takewhile(lambda sender: holds[sender] <= steady_s, holds)) if holds else ()
        for sender in overdue:
            self._chunks.setdefault(sender, [])
        chunks, self._chunks = self._chunks, {}
        ended, self._ended = self._ended, set()
        if not chunks:
            return Batch([], [], [])
        if len(chunks) == 1 and (batch := self._take_lone_frame(chunks)):
            return batch
        senders = list(chunks)
        parts, tails = list(chunks.values()), self._tails
        carrying = [stream for stream, sender in enumerate(senders) if sender in tails] if tails else []
        for stream in carrying:
            parts[stream].insert(0, tails.pop(senders[stream]))
        streams = list(map(b"".join, parts))
        data, bounds = b"".join(streams), [0, *accumulate(map(len, streams))]
        ends = np.frombuffer(array("q", bounds[1:]), np.int64)
        finished = np.array([sender in ended for sender in senders]) if ended else filled(len(senders), False)
        overdue_at = [bounds[stream] for stream in carrying if senders[stream] in overdue]
        (found, leftovers, undecided_from), holding = scan_and_hold(data, ends, finished, overdue_at, self.rule)

        rejected: list[Rejected] = []
        last_rejected: dict[int, Rejected] = {}
        for leftover in leftovers:
            sender = senders[leftover.stream]
            continues = leftover.start == bounds[leftover.stream]
            opening = self._open_runs.get(sender, Reason.NOISE) if continues else Reason.NOISE
            rejected += _name(sender, data, leftover, opening)
            last_rejected[leftover.stream] = rejected[-1]

        self.pending_bytes -= len(data)
        # Most streams came with no state and leave none.
        unfinished = [] if undecided_from is ends else indexes_of(undecided_from < ends).tolist()
        untidy = {*carrying, *last_rejected, *unfinished}
        for stream in range(len(senders)) if self._open_runs else sorted(untidy):
            sender, decided = senders[stream], int(undecided_from[stream])
            if decided > bounds[stream] or sender in ended:
                self._note_open_run(sender, None if sender in ended else last_rejected.get(stream), decided)
                holds.pop(sender, None)
            self._keep(sender, data[decided : bounds[stream + 1]], steady_s)
        for stream in holding:
            holds.setdefault(senders[stream], steady_s + HOLD_S)
        return Batch(senders, found, rejected)

    def _take_lone_frame(self, chunks: dict[Sender, list[bytes]]) -> Batch | None:
        """Of the only sender, if that has no state, and so is left with none."""
        ((sender, parts),) = chunks.items()
        if sender in self._tails or sender in self._open_runs or not (lone := lone_frame(b"".join(parts), self.rule)):
            return None
        self.pending_bytes -= lone.frames.layout.size
        return Batch([sender], [lone], [])

    def _note_open_run(self, sender: Sender, last: Rejected | None, decided: int) -> None:
        """A frame of a kind with no length may go on in the sender's next bytes."""
        has_no_length = last and last.reason in (Reason.OTHER_KIND, Reason.UNKNOWN_KIND)
        if last and has_no_length and last.offset + len(last.raw) == decided:
            self._open_runs[sender] = last.reason
        else:
            self._open_runs.pop(sender, None)

    def _keep(self, sender: Sender, tail: bytes, steady_s: float) -> None:
        if tail:
            self._tails[sender] = tail
            self.pending_bytes += len(tail)
        if sender.transport == "udp":
            self._udp_deadlines.pop(sender, None)
            if tail or sender in self._open_runs:
                self._udp_deadlines[sender] = steady_s + UDP_SILENCE_S

    def _give_up_on_udp_senders(self, steady_s: float) -> None:
        """Ends the silent ones, and over the limit those that have waited longest."""
        excess = len(self._udp_deadlines) - self.max_udp_senders
        for place, (sender, deadline) in enumerate(self._udp_deadlines.items()):
            if deadline > steady_s and place >= excess:
                break
            if sender not in self._chunks:
                self.end(sender)
                self.udp_senders_evicted += deadline > steady_s


def _name(sender: Sender, data: bytes, leftover: Leftover, opening: Reason) -> Iterator[Rejected]:
    """Gives each byte of a leftover its reason. `opening` is that of bytes before any sync word."""
    start, stop = leftover.start, leftover.stop
    pieces = []
    if leftover.reason is None:
        for reason, marker in reversed(_LADDER.items()):
            if reason is opening:
                break
            if match := marker.search(data, start, stop):
                pieces.append(Rejected(sender, reason, data[match.start() : stop], match.start()))
                stop = match.start()
    if start < stop:
        pieces.append(Rejected(sender, leftover.reason or opening, data[start:stop], start))
    return reversed(pieces)
