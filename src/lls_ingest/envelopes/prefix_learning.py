"""Finds a modem's prefix in a sender's recent bytes, which begin with bytes that are no frame.

Noise and heartbeats must never pass for a prefix. So it takes one of three proofs:

- Bytes that no frame has as data make frames whole by being removed, at different places in the frame. If frames
  do have them, they must be long, stand between frames too, and make several whole.
- The stream is packets of one size that all begin alike, and without those beginnings it is nothing but frames.
- The stream opens with it, and it stands once before each of `FRAMES_IN_A_ROW` frames.
"""

from collections.abc import Iterator
from itertools import islice, pairwise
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
_MAX_PACKET_SIZES = 1024
_EFFORT_OF_A_STEP = 16
"""As a number of bytes read."""


class Trial(NamedTuple):
    prefix: bytes
    is_proven: bool
    is_data: bool
    mended: int
    """How many frames it makes whole, in one way or in several."""
    last_needed: int
    """Where the last frame begins that may need it, or -1."""
    effort: int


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


def openings(recent: bytes, start: int) -> list[bytes]:
    """The stream's first bytes, in each length that comes again about `start` or later. The likeliest first."""
    found = (recent[:size] for size in dict.fromkeys([len(lead(recent)), *range(MAX_PREFIX, 0, -1)]) if size)
    return [opening for opening in found if recent.find(opening, max(1, start - LONGEST)) >= 0]


def could_explain(prefix: bytes, unframed_size: int) -> bool:
    """Whether so many bytes between two heads could be prefixes, and at most one frame. It spares most trials."""
    if unframed_size > 2 * min(SIZES.values()) or HEAD.search(prefix):
        return True
    return any(unframed_size > size and (unframed_size - size) % len(prefix) == 0 for size in (0, *SIZES.values()))


def insertions(recent: bytes, start: int, stop: int) -> list[bytes]:
    """What may have been put into the overlong frame from `start` to `stop`, and was outside frames before."""
    if not (extras := list(dict.fromkeys(_extras(recent[start:stop])))):
        return []
    unframed, frames = FRAME.sub(b"", recent[:start]), b"".join(FRAME.findall(recent))
    # One frame may only seem whole.
    return [extra for extra in extras if extra in unframed and frames.count(extra) <= 1]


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
    places_from_end: set[int] = set()
    mended, last_needed, is_data, is_between_frames = 0, -1, False, True
    envelope, effort = KnownPrefix(prefix=prefix), len(recent)
    for piece in envelope.split(recent, final=True):
        effort += _EFFORT_OF_A_STEP
        offsets = {place - piece.start - nth * len(prefix) for nth, place in enumerate(piece.removed)}
        # With a head inside, it is a cut frame and the next one, less some of its data.
        if piece.is_frame and HEAD.search(piece.data, 1):
            offsets.clear()
        if piece.is_frame:
            # Behind noise, the bytes before a frame may be the end of that noise.
            places |= offsets if is_between_frames else offsets - {0}
            places_from_end |= {len(piece.data) - offset for offset in offsets}
            is_data |= prefix in piece.data
        if any(offsets) or piece.is_ambiguous:
            mended, last_needed = mended + 1, piece.start
        is_between_frames = piece.is_frame
    sightings = len(places)
    if 0 not in places:
        if recent.startswith(prefix):
            sightings += 1
            head = HEAD.search(recent)
            places_from_end.add(head.start() - len(prefix) if head else 0)
        # Data in the tail of a frame keeps its distance from the end, whatever came before it.
        sightings = min(sightings, len(places_from_end))
    # One cut frame and the tail of another have the same data twice, so two places in one frame prove nothing.
    is_spread = sightings >= 2 if 0 in places else sightings >= 3 and mended >= 2
    is_enough = is_spread and sightings * len(prefix) >= _PROOF_BYTES
    is_beyond_doubt = 0 in places and len(prefix) >= _PROOF_BYTES and mended >= 2 * EQUAL_PACKETS
    return Trial(
        prefix,
        is_beyond_doubt or (is_enough and not is_data),
        is_data,
        mended,
        last_needed,
        effort + envelope.tries * _EFFORT_OF_A_STEP,
    )


def proven(recent: bytes, trials: list[Trial]) -> bytes | None:
    """The best of the proven ones. Two that differ only by a neighbouring byte tie, until more packets have come."""

    def merit(trial: Trial) -> tuple[int, bool, int]:
        return trial.mended, recent.startswith(trial.prefix), len(trial.prefix)

    trials = [trial for trial in trials if not trial.is_data or recent.startswith(trial.prefix)]
    top = max(map(merit, trials), default=None)
    best = [trial for trial in trials if merit(trial) == top]
    return best[0].prefix if len(best) == 1 and best[0].is_proven else None


def equal_packets(recent: bytes, prefix: bytes) -> int | None:
    """The size of the packets, if they are all of one size and hold nothing but frames behind this prefix."""
    sizes = occurrences(recent, prefix, len(prefix) + 1, len(recent) // (EQUAL_PACKETS - 1))
    for size in islice(sizes, _MAX_PACKET_SIZES):
        starts = range(0, len(recent), size)
        if not all(prefix.startswith(recent[at : at + len(prefix)]) for at in starts):
            continue
        data = b"".join(recent[at + len(prefix) : at + size] for at in starts)
        gaps = FRAME.split(data)
        if len(gaps) > EQUAL_PACKETS and not any(gaps[1:-1]) and max(map(len, gaps)) < LONGEST:
            return None if _only_between_frames(recent, prefix) or _are_alike(recent) else size
        if len(starts) > 2 * EQUAL_PACKETS:
            break
    return None


def _are_alike(recent: bytes) -> bool:
    """Whether all frames are too long by the same amount, as those of a maker's own format would be."""
    heads = pairwise(HEAD.finditer(recent))
    excesses = {later.start() - head.start() - SIZES[head[0]] for head, later in heads}
    return len(excesses) == 1 and min(excesses) > 0


def _only_between_frames(recent: bytes, prefix: bytes) -> bool:
    """As a heartbeat stands."""
    gaps = FRAME.split(recent)[:-1]
    return bool(gaps) and set(gaps) <= {b"", prefix}
