"""A prefix of up to 40 bytes before a modem's packets, once it is known. `prefix_learning.py` finds it.

Packets are cut anywhere, and the same bytes may be true data. So an occurrence is removed only between frames, or
where that leaves a frame of the right length.

- Of several such readings, those that the next frame follows come first. Then the one that agrees with the size of
  the last packet, and then the one that leaves the bytes where the last frame had them.
- If that does not decide, the bytes pass as they came. A sum cannot tell which occurrence went, so a guess could
  put a wrong frame into the archive.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import ClassVar, NamedTuple

from lls_ingest.envelopes.base import Envelope, Modem, Unwrapped, readable
from lls_ingest.envelopes.framing import FRAME, LONGEST, SIZES, may_begin_frame
from lls_ingest.formats.layout import HEAD_SIZE, SYNC

MAX_PREFIX = 40
_MAX_DOUBTFUL = 48
"""So many of a frame's occurrences are tried one by one."""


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
            at += len(piece.data) + len(piece.removed) * len(self.prefix)
        self.held, self.since_prefix = raw[at:], self.since_prefix + at
        return pieces

    def _next_piece(self, raw: bytes, at: int, final: bool) -> Piece | None:
        reading = self._read_frame(raw, at, final)
        if reading is _Undecided.WAITING:
            return None
        if isinstance(reading, Reading):
            return Piece(at, reading.frame, reading.removed, is_frame=True)
        if self.is_between_frames and raw.startswith(self.prefix, at):
            return Piece(at, b"", (at,))
        # No frame can begin before the next sync byte, or a prefix in front of it.
        sync = raw.find(SYNC[0], at + 1)
        stop = max(at + 1, (len(raw) if sync < 0 else sync) - len(self.prefix))
        return Piece(at, raw[at:stop], is_ambiguous=reading is _Undecided.AMBIGUOUS)

    def _read_frame(self, raw: bytes, at: int, final: bool) -> Reading | _Undecided | None:
        """The frame that begins at `at`, or behind a prefix there."""
        if not may_begin_frame(raw[at : at + 1]) and not self.prefix.startswith(raw[at : at + len(self.prefix)]):
            return None
        greedy = self._read(raw, at, range(len(raw)), final)
        if isinstance(greedy, Reading) and not self._may_be_data(raw, at, greedy):
            return greedy
        tried = [greedy, *(self._read(raw, at, places, final) for places in self._other_choices(raw, at))]
        if _Undecided.WAITING in tried:
            return _Undecided.WAITING
        readings = [reading for reading in tried if isinstance(reading, Reading)]
        if len({reading.frame for reading in readings}) > 1:
            followed = [self._is_followed(raw, reading.stop, final) for reading in readings]
            if None in followed:
                return _Undecided.WAITING
            readings = [reading for reading, is_so in zip(readings, followed, strict=True) if is_so] or readings
        return self._best(readings) if readings else None

    def _may_be_data(self, raw: bytes, at: int, greedy: Reading) -> bool:
        """Whether leaving some of the occurrences in could give another frame."""
        size, last = len(self.prefix), greedy.frame[-1]
        has_overlaps = any(
            True for place in greedy.removed for _ in occurrences(raw, self.prefix, place + 1, place + size)
        )
        return has_overlaps or last in raw[at + len(greedy.frame) - 1 : greedy.stop - 1 : size]

    def _other_choices(self, raw: bytes, at: int) -> Iterator[range | set[int]]:
        """Which occurrences to remove: none, those a packet apart, one, or all but one."""
        yield set()
        reach = at + LONGEST
        places: list[int] = []
        for place in occurrences(raw, self.prefix, at, at + LONGEST * (len(self.prefix) + 1)):
            if place >= reach or len(places) >= 2 * LONGEST:
                break
            places.append(place)
            reach += len(self.prefix)
        last = -self.since_prefix
        if self.packet_size:
            yield range(last, len(raw), self.packet_size)
        opening = {at} & set(places)
        for place in places[:_MAX_DOUBTFUL]:
            yield {place}
            yield {place} | opening
            yield set(places) - {place}
            for start in {last, *opening}:
                if place > start:
                    yield range(start, len(raw), place - start)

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
