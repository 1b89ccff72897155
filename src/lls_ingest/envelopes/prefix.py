"""A prefix of up to 40 bytes before a modem's packets, once it is known. `prefix_learning.py` finds it.

Packets are cut anywhere, and the same bytes may be true data. So an occurrence is removed only between frames, or
where that leaves a frame of the right length.

- Of several such readings, those that the next frame follows come first. Then the one that agrees with the size of
  the last packet, and then the one that leaves the bytes where the last frame had them.
- If that does not decide, the bytes pass as they came. A sum cannot tell which occurrence went, so a guess could
  put a wrong frame into the archive.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from itertools import islice
from typing import ClassVar, NamedTuple

from lls_ingest.envelopes.base import Envelope, Modem, Unwrapped, readable
from lls_ingest.envelopes.framing import FRAME, LONGEST, SIZES
from lls_ingest.formats.layout import HEAD_SIZE, SYNC, TERMINATOR

MAX_PREFIX = 40
_MAX_DOUBTFUL = 48
"""So many of a frame's occurrences are tried one by one."""
_MAX_TRIES = 4096
"""Readings tried in doubtful cases. Each byte earns one back. Over the limit, a doubtful frame passes as it came."""


class Reading(NamedTuple):
    frame: bytes
    stop: int
    removed: tuple[int, ...]
    """Where the occurrences stood in the raw bytes."""


class Piece(NamedTuple):
    """What became of the raw bytes from `start`."""

    start: int
    data: bytes
    removed: tuple[int, ...] = ()
    is_frame: bool = False
    is_ambiguous: bool = False


class _Undecided(Enum):
    WAITING = auto()
    AMBIGUOUS = auto()


def occurrences(raw: bytes, prefix: bytes, start: int = 0, stop: int | None = None) -> Iterator[int]:
    """Where the prefix begins, from `start` and before `stop`. They may overlap."""
    limit = len(raw) if stop is None else stop + len(prefix) - 1
    while (start := raw.find(prefix, start, limit)) >= 0:
        yield start
        start += 1


@dataclass
class KnownPrefix(Envelope):
    name: ClassVar[str] = "prefix"

    prefix: bytes = b""
    packet_size: int = 0
    """Of the last packet, with its prefix; 0 if not known."""
    since_prefix: int = 0
    """How far before `held` the last prefix began."""
    is_between_frames: bool = True
    data_places: list[int] = field(default_factory=list)
    """Where the last frame that had the same bytes as data had them, counted from its end."""
    tries: int = 0

    def __post_init__(self) -> None:
        if not 0 < len(self.prefix) <= MAX_PREFIX:
            raise ValueError(f"a prefix has 1 to {MAX_PREFIX} bytes")
        self.modem_id = readable(self.prefix)

    def feed(self, chunk: bytes) -> Unwrapped:
        return Unwrapped(b"".join(piece.data for piece in self.split(chunk, final=False)))

    def end(self) -> bytes:
        return b"".join(piece.data for piece in self.split(b"", final=True))

    def split(self, chunk: bytes, final: bool) -> list[Piece]:
        raw, at, pieces = self.held + chunk, 0, []
        while at < len(raw) and (piece := self._next_piece(raw, at, final)):
            pieces.append(piece)
            for place in piece.removed:
                self.packet_size, self.since_prefix = place + self.since_prefix, -place
            if piece.is_frame and self.prefix in piece.data:
                self.data_places = self._places_in(piece.data)
            self.is_between_frames = piece.is_frame or not piece.data
            size = len(piece.data) + len(piece.removed) * len(self.prefix)
            at, self.tries = at + size, max(0, self.tries - size)
        self.held, self.since_prefix = raw[at:], self.since_prefix + at
        return pieces

    @cached_property
    def _head(self) -> re.Pattern[bytes]:
        """A frame's head, with or without the prefix before each of its bytes."""
        prefix = b"(?:%s)?" % re.escape(self.prefix)
        return re.compile(b"|".join(b"".join(prefix + b"\\x%02x" % octet for octet in head) for head in SIZES))

    def _next_piece(self, raw: bytes, at: int, final: bool) -> Piece | None:
        unsure_from = len(raw) - HEAD_SIZE * (len(self.prefix) + 1)
        reading = self._read_frame(raw, at, final) if at > unsure_from or self._head.match(raw, at) else None
        if reading is _Undecided.WAITING:
            return None
        if isinstance(reading, Reading):
            return Piece(at, reading.frame, reading.removed, is_frame=True)
        if self.is_between_frames and raw.startswith(self.prefix, at):
            return Piece(at, b"", (at,))
        head = self._head.search(raw, at + 1)
        stop = max(at + 1, min(head.start() if head else len(raw), unsure_from))
        return Piece(at, raw[at:stop], is_ambiguous=reading is _Undecided.AMBIGUOUS)

    def _read_frame(self, raw: bytes, at: int, final: bool) -> Reading | _Undecided | None:
        """The frame that begins at `at`, or behind a prefix there."""
        if raw[at] not in (SYNC[0], self.prefix[0]):
            return None
        greedy = self._read(raw, at, range(len(raw)), final)
        if greedy is _Undecided.WAITING or (isinstance(greedy, Reading) and not self._may_be_data(raw, at, greedy)):
            return greedy
        due = range(-self.since_prefix, len(raw), self.packet_size) if self.packet_size else range(0)
        in_step = self._read(raw, at, due, final)
        if isinstance(in_step, Reading) and self._is_in_step(in_step):
            if (is_followed := self._is_followed(raw, in_step.stop, final)) is None:
                return _Undecided.WAITING
            if is_followed:
                return in_step
        return self._read_doubtful(raw, at, final, [greedy, in_step])

    def _read_doubtful(
        self, raw: bytes, at: int, final: bool, tried: list[Reading | _Undecided | None]
    ) -> Reading | _Undecided | None:
        places = self._places_within_reach(raw, at)
        reach = at + LONGEST + len(places) * len(self.prefix)
        if reach <= len(raw) and raw.find(TERMINATOR, at + min(SIZES.values()) - 1, reach) < 0:
            return None
        if self.tries >= _MAX_TRIES:
            return _Undecided.AMBIGUOUS
        tried += [self._read(raw, at, choice, final) for choice in self._choices(at, places, len(raw))]
        readings = [reading for reading in tried if isinstance(reading, Reading)]
        differ = len({reading.frame for reading in readings}) > 1
        followed = [self._is_followed(raw, reading.stop, final) if differ else True for reading in readings]
        if _Undecided.WAITING in tried or None in followed:
            return _Undecided.WAITING
        self.tries += len(tried)
        best = [reading for reading, is_followed in zip(readings, followed, strict=True) if is_followed] or readings
        return self._best(best) if best else None

    def _may_be_data(self, raw: bytes, at: int, greedy: Reading) -> bool:
        """Whether leaving some of the occurrences in could give another frame."""
        size, last = len(self.prefix), greedy.frame[-1]
        has_overlaps = any(
            True for place in greedy.removed for _ in occurrences(raw, self.prefix, place + 1, place + size)
        )
        return has_overlaps or last in raw[at + len(greedy.frame) - 1 : greedy.stop - 1 : size]

    def _places_within_reach(self, raw: bytes, at: int) -> list[int]:
        """The occurrences that may stand in the frame that begins at `at`."""
        places: list[int] = []
        for place in islice(occurrences(raw, self.prefix, at), LONGEST):
            if place >= at + LONGEST + len(places) * len(self.prefix):
                break
            places.append(place)
        return places

    def _choices(self, at: int, places: list[int], stop: int) -> Iterator[range | set[int]]:
        """Which occurrences to remove: none, one, all but one, or those a packet apart."""
        yield set()
        opening = {at} & set(places)
        for place in places[:_MAX_DOUBTFUL]:
            yield {place}
            yield {place} | opening
            yield set(places) - {place}
            for start in sorted({-self.since_prefix, *opening}):
                if place > start:
                    yield range(start, stop, place - start)

    def _read(self, raw: bytes, at: int, places: range | set[int], final: bool) -> Reading | _Undecided | None:
        """The frame that is left if the occurrences at `places` are removed."""
        frame, removed, size = b"", list[int](), HEAD_SIZE
        while len(frame) < size:
            stop = at + size - len(frame)
            # A packet is never empty.
            first = at + 1 if removed and at == removed[-1] + len(self.prefix) else at
            place = next((each for each in occurrences(raw, self.prefix, first, stop) if each in places), None)
            if place is not None:
                frame, at = frame + raw[at:place], place + len(self.prefix)
                removed.append(place)
            elif not final and (stop > len(raw) or self._ends_in_part(raw, first, stop)):
                return _Undecided.WAITING
            elif stop > len(raw):
                return None
            else:
                frame, at = frame + raw[at:stop], stop
                size = SIZES.get(frame[:HEAD_SIZE], 0)
        return Reading(frame, at, tuple(removed)) if FRAME.fullmatch(frame) else None

    def _ends_in_part(self, raw: bytes, start: int, stop: int) -> bool:
        """Whether an occurrence that has not all come may begin between the two."""
        starts = range(max(start, len(raw) - len(self.prefix) + 1), stop)
        return any(self.prefix.startswith(raw[each:]) for each in starts)

    def _is_followed(self, raw: bytes, at: int, final: bool) -> bool | None:
        """Whether a frame or a packet begins at `at`. None if that is not known yet."""
        starts = [SYNC, self.prefix, SYNC[:1] + self.prefix]
        if raw.startswith(tuple(starts), at):
            return True
        if any(start.startswith(raw[at : at + len(start)]) for start in starts):
            return True if final else None
        return False

    def _best(self, readings: list[Reading]) -> Reading | _Undecided:
        in_step = [reading for reading in readings if self._is_in_step(reading)]
        as_before = [reading for reading in readings if self._places_in(reading.frame) == self.data_places]
        for preferred in (in_step, readings, as_before):
            if len({reading.frame for reading in preferred}) == 1:
                return preferred[0]
        return _Undecided.AMBIGUOUS

    def _is_in_step(self, reading: Reading) -> bool:
        due = range(self.packet_size - self.since_prefix, reading.stop, self.packet_size or 1)
        return bool(self.packet_size) and len(due) == len(reading.removed) and tuple(due) == reading.removed

    def _places_in(self, frame: bytes) -> list[int]:
        return [len(frame) - place for place in occurrences(frame, self.prefix)]


@dataclass(frozen=True)
class PrefixModem(Modem):
    def packet(self, data: bytes) -> bytes:
        return self.modem_id.encode()[:MAX_PREFIX] + data
