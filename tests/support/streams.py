"""Feeding a framer, and a slow model of what it should find."""

import struct
from contextlib import suppress
from itertools import groupby, pairwise
from operator import itemgetter

from lls_ingest import CHECKSUM_RULES, FrameError, decode
from lls_ingest.formats.checksum import rule_named
from lls_ingest.ingest.framer import Framer, Sender
from tests.support import wire

UDP = Sender("udp", "192.0.2.1", 5000)
TCP = Sender("tcp", "192.0.2.1", 5000)


def new_framer(rule="sum8:0", **limits):
    return Framer(rule_named(rule), **limits)


def pieces(batch, sender=None):
    """A batch as (reason or "frame", bytes), in the order of the stream."""
    placed = [(each.offset, each.sender, each.reason.value, each.raw) for each in batch.rejected]
    for frames, streams, offsets in batch.found:
        for row, stream, offset in zip(frames.rows, streams, offsets, strict=True):
            placed.append((offset, batch.senders[stream], "frame", row.tobytes()))
    return [(what, raw) for _, source, what, raw in sorted(placed) if sender in (None, source)]


def merged(found):
    """Joins neighbours with the same reason: only where they part may depend on the chunks."""
    result = []
    for what, group in groupby(found, itemgetter(0)):
        raws = [raw for _, raw in group]
        result += [(what, raw) for raw in raws] if what == "frame" else [(what, b"".join(raws))]
    return result


def chunked(data, cuts):
    return [data[start:stop] for start, stop in pairwise([0, *sorted(cuts), len(data)])]


def frame_stream(chunks, rule="sum8:0", *, end=True):
    framer, found = new_framer(rule), []
    for chunk in chunks:
        framer.feed(TCP, chunk)
        found += pieces(framer.take(0))
        assert framer.pending_bytes < 2 * 88
    if end:
        framer.end(TCP)
        found += pieces(framer.take(0))
        assert framer.pending_bytes == 0
    return merged(found)


def passing_as_one(victim, length, good, rule="sum8:0"):
    """The victim's first bytes, with one of its measurements set so that they and `good` fit the checksum."""
    for octet in range(256):
        cut = victim[:30] + bytes([octet]) + victim[31:length]
        false = (cut + good)[: len(victim)]
        if wire.sealed(false[:-2], rule)[-2] == false[-2]:
            return cut
    raise AssertionError("one byte reaches every checksum")


def model_frames(data, rule="sum8:0"):
    """The rule in its plainest form: take a good frame unless it hides another, else step on by one byte."""
    frames, at = [], 0
    while (at := data.find(b"\xeb\x90", at)) >= 0:
        frame = _frame_at(data, at, [rule])
        inside = range(at + 1, at + len(frame))
        hides_another = any(_frame_at(data, inner, [rule, *CHECKSUM_RULES[:9]]) for inner in inside)
        if frame and (not hides_another or _is_plausible_head(data[at + len(frame) :])):
            frames.append(frame)
            at += len(frame)
        else:
            at += 1
    return frames


def _frame_at(data, at, rules):
    candidate = data[at : at + (82 if data[at + 2 : at + 3] == b"\0" else 88)]
    for rule in rules if candidate.startswith(b"\xeb\x90") else ():
        with suppress(FrameError):
            decode(candidate, checksum=rule)
            return candidate
    return b""


def _is_plausible_head(data):
    for order in "<>" if data[:3] in (b"\xeb\x90\0", b"\xeb\x90\1") else "":
        kinds = zip(*(struct.pack(order + "i", kind) for kind in (1, 2, 3, 4, 999999)), strict=True)
        years = zip(*(struct.pack(order + "H", year) for year in range(2000, 2100)), strict=True)
        time = [*years, range(1, 13), range(1, 32), range(24), range(60), range(61)]
        columns = [range(256), *kinds, *time] if data[2] else time
        if all(octet in column for octet, column in zip(data[3:], columns, strict=False)):
            return True
    return False
