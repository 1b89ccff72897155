"""Finds the good frames in many byte streams at once.

A candidate is `EB 90`, a kind with a layout, and that kind's length of bytes. The result is that of reading
each stream from the left, taking each good candidate, and going on from the second byte of a failed one.
All candidates are validated together, so the cost is in proportion to the bytes, whatever they are.

A cut frame and the start of the next can pass as one frame by chance. So a good candidate fails after all if a
frame begins inside it, unless a plausible head follows it directly, as in a run of true frames. While bytes to
come may still show that, the candidate is held. It ends in `0D`, so the inner frame's sync word and kind are
always wholly inside it.

An unfinished candidate with a good frame behind it is given up at once. Only a status frame fits there, at
most five bytes into a stroke, where its sync word falls on the stroke type: the stroke could never pass.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.checksum import COMMON_RULES, NO_CHECKSUM, Checksums, fits_any
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import HEAD_SIZE, LAYOUTS, SYNC, TERMINATOR, Integers, Mask, Table
from lls_ingest.formats.masks import indexes_of, is_all
from lls_ingest.formats.validation import GOOD, VERDICTS, Reason, validate
from lls_ingest.ingest.heads import JUDGED_BYTES, are_plausible

_SIZES = np.array([LAYOUTS[kind].size for kind in sorted(LAYOUTS)])
_BY_HEAD = {layout.head: layout for layout in LAYOUTS.values()}
_FIRST = np.frombuffer(bytes(8), np.int64)
_Octets = NDArray[np.uint8]
_Validated = list[tuple[Integers, Frames]]


class Found(NamedTuple):
    """The good frames of one kind, with each one's stream and its offset in the scanned bytes."""

    frames: Frames
    streams: Integers
    offsets: Integers


class Leftover(NamedTuple):
    """A whole candidate that failed for `reason`, or with no reason, the bytes between whole candidates."""

    start: int
    stop: int
    stream: int
    reason: Reason | None


class Scan(NamedTuple):
    found: list[Found]
    leftovers: list[Leftover]
    undecided_from: Integers
    """For each stream, the offset from which bytes must wait for those that follow them."""


class _Candidates(NamedTuple):
    starts: Integers
    stops: Integers
    streams: Integers
    kinds: _Octets
    complete: Mask


def scan(data: bytes, ends: Integers, finished: Mask, rule: Checksums) -> Scan:
    """`data` is the streams one after another, each up to its offset in `ends`.

    No more bytes will follow a stream that is `finished`, so nothing in it is left undecided.
    """
    return scan_and_hold(data, ends, finished, [], rule)[0]


def scan_and_hold(
    data: bytes, ends: Integers, finished: Mask, overdue: list[int], rule: Checksums
) -> tuple[Scan, list[int]]:
    """`scan`, and the streams whose undecided bytes begin with a held frame.

    A frame at one of the offsets in `overdue` is held no longer, and is judged by the bytes that have come.
    """
    octets = np.frombuffer(data, np.uint8)
    candidates = _find_candidates(octets, ends)
    verdicts, validated = _validate(octets, candidates, rule)
    taken, held = verdicts == GOOD, np.empty(0, np.int64)
    outers = indexes_of(taken[:-1] & (candidates.starts[1:] < candidates.stops[:-1]))
    if len(outers):
        false, doubtful = _judge_outers(octets, ends, candidates, outers, _are_frames(verdicts, validated))
        taken[false] = False
        taken = _without_overlaps(candidates, taken)
        held = doubtful[taken[doubtful] & ~finished[candidates.streams[doubtful]]]
        held = held[~np.isin(candidates.starts[held], overdue)]
    if not len(held):
        found = _found(candidates, validated, taken)
        if sum(each.frames.rows.size for each in found) == len(data):
            return Scan(found, [], ends), []

    taken_up_to = np.maximum.accumulate(np.where(taken, candidates.stops, 0))
    failed = candidates.starts >= taken_up_to
    undecided_from = np.where(finished, ends, _undecided_from(octets, ends, candidates, taken, failed))
    if len(held):
        np.minimum.at(undecided_from, candidates.streams[held], candidates.starts[held])
        taken &= candidates.starts < undecided_from[candidates.streams]
        found = _found(candidates, validated, taken)
    # A failed candidate with another one inside it was cut, and counts among the bytes between.
    next_starts = np.append(candidates.starts, len(data))[1:]
    whole = failed & (candidates.stops <= np.minimum(next_starts, undecided_from[candidates.streams]))
    columns = (candidates.starts, candidates.stops, candidates.streams, verdicts)
    leftovers = [
        Leftover(start, stop, stream, VERDICTS[verdict])
        for start, stop, stream, verdict in zip(*(column[whole].tolist() for column in columns), strict=True)
    ]
    leftovers += _gaps(candidates, taken | whole, undecided_from, ends)
    scanned = Scan(found, sorted(leftovers), undecided_from)
    return scanned, candidates.streams[held].tolist()


def lone_frame(data: bytes, rule: Checksums) -> Found | None:
    """A quiet day's batch is one candidate and nothing else. With nothing to search for, it is only validated."""
    layout = _BY_HEAD.get(data[:HEAD_SIZE])
    if not layout or len(data) != layout.size or SYNC in data[1:]:
        return None
    frames = Frames.from_rows(layout, layout.rows(data))
    return Found(frames, _FIRST, _FIRST) if validate(frames, rule).item() == GOOD else None


def _found(candidates: _Candidates, validated: _Validated, taken: Mask) -> list[Found]:
    found = []
    for indices, frames in validated:
        if len(kept := indices[is_taken := taken[indices]]):
            found.append(Found(frames.where(is_taken), candidates.streams[kept], candidates.starts[kept]))
    return found


def _find_candidates(octets: _Octets, ends: Integers) -> _Candidates:
    starts = indexes_of(octets[: 1 - HEAD_SIZE] == SYNC[0])
    starts = starts[octets[1:].take(starts) == SYNC[1]]
    kinds, streams = octets[2:].take(starts), ends.searchsorted(starts, side="right")
    room = ends.take(streams) - starts
    if not is_all(is_head := (kinds < len(_SIZES)) & (room >= HEAD_SIZE)):
        starts, kinds, streams, room = starts[is_head], kinds[is_head], streams[is_head], room[is_head]
    sizes = _SIZES.take(kinds)
    return _Candidates(starts, starts + sizes, streams, kinds, room >= sizes)


def _validate(octets: _Octets, candidates: _Candidates, rule: Checksums) -> tuple[_Octets, _Validated]:
    """Each candidate's verdict, and for each kind the candidates that were copied out to get one."""
    verdicts = np.empty(len(candidates.starts), np.uint8)
    verdicts.fill(VERDICTS.index(Reason.TERMINATOR))
    # Looking at the last byte first spares a flood of sync words from being copied 88 bytes at a time.
    terminated = candidates.complete & (octets.take(candidates.stops - 1, mode="clip") == TERMINATOR)
    validated, kinds = [], candidates.kinds.tobytes()
    for kind, layout in LAYOUTS.items():
        if kind in kinds and len(indices := indexes_of(terminated & (candidates.kinds == layout.head[-1]))):
            at_every_offset: Table = np.ndarray(len(octets) - layout.size + 1, layout.whole, octets, strides=(1,))
            copies = at_every_offset[candidates.starts[indices]]
            frames = Frames.from_rows(layout, np.frombuffer(copies, np.uint8).reshape(-1, layout.size))
            verdicts[indices] = validate(frames, rule)
            validated.append((indices, frames))
    return verdicts, validated


def _are_frames(verdicts: _Octets, validated: _Validated) -> Mask:
    """The good candidates, and those that are good under a common rule which may yet be learned or configured."""
    are_frames: Mask = verdicts == GOOD
    for indices, frames in validated:
        if (refused := verdicts[indices] == VERDICTS.index(Reason.CHECKSUM)).any():
            others = frames.where(refused)
            are_frames[indices[refused]] = fits_any(COMMON_RULES, others.rows) & (validate(others, NO_CHECKSUM) == GOOD)
    return are_frames


def _judge_outers(
    octets: _Octets, ends: Integers, candidates: _Candidates, outers: Integers, are_frames: Mask
) -> tuple[Integers, Integers]:
    """Of good candidates with others inside them: the false ones, and those that more bytes may prove false."""
    starts, stops, streams = candidates.starts, candidates.stops[outers], candidates.streams
    behind = np.searchsorted(starts, stops)

    def contains(inner: Mask) -> Mask:
        counts = np.cumsum(inner)
        containing: Mask = counts[behind - 1] > counts[outers]
        return containing

    def plausible(indices: Integers) -> Mask:
        return are_plausible(octets, starts[indices], candidates.kinds[indices], ends[streams[indices]])

    may_be_frames = are_frames.copy()
    unfinished = np.flatnonzero(~candidates.complete)
    may_be_frames[unfinished] = plausible(unfinished)
    nexts = np.minimum(behind, len(starts) - 1)
    seems_followed = (starts[nexts] == stops) & (streams[nexts] == streams[outers]) & plausible(nexts)
    is_followed = seems_followed & (stops + JUDGED_BYTES <= ends[streams[outers]])
    is_false = contains(are_frames) & ~seems_followed
    return outers[is_false], outers[contains(may_be_frames) & ~is_followed & ~is_false]


def _without_overlaps(candidates: _Candidates, good: Mask) -> Mask:
    """Of good candidates that still overlap, the first one is the frame."""
    starts, stops = candidates.starts[good], candidates.stops[good]
    if (starts[1:] >= stops[:-1]).all():
        return good
    taken, taken_up_to = np.zeros_like(good), 0
    for index, start, stop in zip(np.flatnonzero(good).tolist(), starts.tolist(), stops.tolist(), strict=True):
        if start >= taken_up_to:
            taken[index], taken_up_to = True, stop
    return taken


def _undecided_from(octets: _Octets, ends: Integers, candidates: _Candidates, taken: Mask, failed: Mask) -> Integers:
    """Where each stream's first open question begins: an unfinished candidate or head.

    An unfinished head may prove a failed candidate around it to be a cut one, so that one waits too.
    """
    lengths = np.diff(ends, prepend=0)
    last, before_last = octets.take(ends - 1, mode="clip"), octets.take(ends - 2, mode="clip")
    ends_in_half_sync = (lengths >= 1) & (last == SYNC[0])
    ends_in_sync = (lengths >= 2) & (before_last == SYNC[0]) & (last == SYNC[1])
    undecided_from: Integers = ends - ends_in_half_sync - 2 * ends_in_sync

    last_frame_stop = np.zeros_like(ends)
    np.maximum.at(last_frame_stop, candidates.streams[taken], candidates.stops[taken])
    waiting = (
        failed
        & (candidates.stops > undecided_from[candidates.streams])
        & (candidates.starts >= last_frame_stop[candidates.streams])
    )
    np.minimum.at(undecided_from, candidates.streams[waiting], candidates.starts[waiting])
    return undecided_from


def _gaps(candidates: _Candidates, whole: Mask, undecided_from: Integers, ends: Integers) -> list[Leftover]:
    """What lies outside the whole candidates and the undecided ends."""
    starts = np.sort(np.concatenate([[0], candidates.stops[whole], ends[:-1]]), kind="stable")
    stops = np.sort(np.concatenate([candidates.starts[whole], undecided_from]), kind="stable")
    starts, stops = starts[starts < stops], stops[starts < stops]
    streams = np.searchsorted(ends, starts, side="right")
    return [
        Leftover(start, stop, stream, None)
        for start, stop, stream in zip(starts.tolist(), stops.tolist(), streams.tolist(), strict=True)
    ]
