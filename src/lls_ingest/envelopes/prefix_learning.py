"""Finds a modem's prefix in a sender's recent bytes, which begin with bytes that are no frame.

Noise and heartbeats must never pass for a prefix. So it takes one of three proofs:

- Bytes that no frame has as data make frames whole by being removed, at different places in the frame.
- The stream is packets of one size that all begin alike, and without those beginnings it is nothing but frames.
- The stream opens with it, and it stands once before each of `FRAMES_IN_A_ROW` frames.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from lls_ingest.envelopes.framing import FRAME, HEAD, LONGEST, SIZES
from lls_ingest.envelopes.prefix import MAX_PREFIX, KnownPrefix, occurrences
from lls_ingest.formats.layout import HEAD_SIZE, TERMINATOR

FRAMES_IN_A_ROW = 5
EQUAL_PACKETS = 4
DISTINCTIVE_SIZE = 4
"""Shorter bytes than these turn up by chance, so they are tried only if the stream opens with them."""
_PROOF_BYTES = 8
"""The prefix's length times the places where it was seen."""
_MAX_PACKET_SIZES = 128


class Trial(NamedTuple):
    prefix: bytes
    is_proven: bool
    mended: int
    """How many frames it makes whole."""
    last_needed: int
    """Where the last frame begins that may need it, or -1."""


def lead(recent: bytes) -> bytes:
    """What stands before the first head, if a prefix could."""
    head = HEAD.search(recent, 0, MAX_PREFIX + HEAD_SIZE)
    return recent[: head.start()] if head else b""


def stands_before_every_frame(recent: bytes) -> bool:
    """Whether the lead stands before each of the last frames."""
    prefix, stop = lead(recent), len(recent)
    for _ in range(FRAMES_IN_A_ROW):
        starts = (stop - size for size in SIZES.values() if size <= stop and FRAME.fullmatch(recent, stop - size, stop))
        start = next((start for start in starts if recent.endswith(prefix, 0, start)), None)
        if not prefix or start is None:
            return False
        stop = start - len(prefix)
    return True


def candidates(recent: bytes, start: int, stop: int) -> list[bytes]:
    """What may be the prefix, given that no frame lies between `start` and `stop`."""
    openings = (recent[:size] for size in range(MAX_PREFIX, 0, -1))
    found = [opening for opening in openings if recent.find(opening, max(1, start - len(opening))) >= 0]
    unframed = FRAME.sub(b"", recent[:start])
    found += [extra for extra in _extras(recent[start:stop]) if extra in unframed]
    return list(dict.fromkeys(found))


def _extras(long_frame: bytes) -> Iterator[bytes]:
    """The bytes that would leave one frame if they were removed."""
    excess = len(long_frame) - SIZES.get(long_frame[:HEAD_SIZE], len(long_frame))
    if excess > 0 and long_frame[-1] == TERMINATOR:
        for size in range(DISTINCTIVE_SIZE, MAX_PREFIX + 1):
            for at in range(HEAD_SIZE, min(LONGEST, len(long_frame) - size)) if excess % size == 0 else ():
                if long_frame.count(long_frame[at : at + size]) * size == excess:
                    yield long_frame[at : at + size]


def try_out(recent: bytes, prefix: bytes) -> Trial:
    places: set[int] = set()
    mended, last_needed, is_data, is_between_frames = 0, -1, False, True
    for piece in KnownPrefix(prefix=prefix).split(recent, final=True):
        offsets = {place - piece.start - nth * len(prefix) for nth, place in enumerate(piece.removed)}
        if piece.is_frame:
            # Behind noise, the bytes before a frame may be the end of that noise.
            places |= offsets if is_between_frames else offsets - {0}
            mended += any(offsets)
            is_data |= prefix in piece.data
        if any(offsets) or piece.is_ambiguous:
            last_needed = piece.start
        is_between_frames = piece.is_frame
    sightings = len(places) + (0 not in places and recent.startswith(prefix))
    is_enough = sightings >= (2 if 0 in places else 3) and sightings * len(prefix) >= _PROOF_BYTES
    return Trial(prefix, is_enough and not is_data, mended, last_needed)


def proven(recent: bytes, trials: list[Trial]) -> bytes | None:
    """The best of the proven ones. Two that differ only by a neighbouring byte tie, until more packets have come."""

    def merit(trial: Trial) -> tuple[int, bool, int]:
        return trial.mended, recent.startswith(trial.prefix), len(trial.prefix)

    top = max(map(merit, trials), default=None)
    best = [trial for trial in trials if merit(trial) == top]
    return best[0].prefix if len(best) == 1 and best[0].is_proven else None


def equal_packets(recent: bytes, prefix: bytes) -> int | None:
    """The size of the packets, if they are all of one size and hold nothing but frames behind this prefix."""
    sizes = occurrences(recent, prefix, len(prefix) + 1, len(recent) // (EQUAL_PACKETS - 1))
    for size in islice(sizes, _MAX_PACKET_SIZES):
        starts = range(0, len(recent), size)
        # With one to each frame, it may as well be a maker's longer frame.
        if size - len(prefix) in SIZES.values() or not all(
            prefix.startswith(recent[at : at + len(prefix)]) for at in starts
        ):
            continue
        data = b"".join(recent[at + len(prefix) : at + size] for at in starts)
        gaps = FRAME.split(data)
        if len(gaps) > EQUAL_PACKETS and not any(gaps[1:-1]) and max(map(len, gaps)) < LONGEST:
            return None if _only_between_frames(recent, prefix) else size
    return None


def _only_between_frames(recent: bytes, prefix: bytes) -> bool:
    """As a heartbeat does."""
    return not HEAD.search(b"".join(gaps := FRAME.split(recent)[:-1])) and set(gaps[1:]) <= {b"", prefix} and bool(gaps)
