"""Feeding a framer, and a slow model of what it should find."""

from itertools import groupby, pairwise
from operator import itemgetter

from lls_ingest import FrameError, decode
from lls_ingest.formats.checksum import rule_named
from lls_ingest.ingest.framer import Framer, Sender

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
        assert framer.pending_bytes <= 89
    if end:
        framer.end(TCP)
        found += pieces(framer.take(0))
        assert framer.pending_bytes == 0
    return merged(found)


def model_frames(data, rule="sum8:0"):
    """The rule in its plainest form: take a good frame, else step on by one byte."""
    frames, at = [], 0
    while (at := data.find(b"\xeb\x90", at)) >= 0:
        candidate = data[at : at + (82 if data[at + 2 : at + 3] == b"\0" else 88)]
        try:
            decode(candidate, checksum=rule)
        except FrameError:
            at += 1
        else:
            frames.append(candidate)
            at += len(candidate)
    return frames
