"""Candidates that overlap and both pass: a cut frame with the start of the next, or a true frame with a head in it."""

import io
from itertools import product

import numpy as np
import pytest

from lls_ingest.archive.reading import reader
from lls_ingest.dialects.learning import ChecksumLearner
from lls_ingest.formats.checksum import NO_CHECKSUM, rule_named
from lls_ingest.ingest.framer import HOLD_S, Framer, with_rescued
from lls_ingest.ingest.heads import JUDGED_BYTES, are_plausible
from lls_ingest.ingest.scanner import scan
from tests.support import wire
from tests.support.streams import TCP, UDP, frame_stream, merged, new_framer, passing_as_one, pieces

THIRTEENTH = wire.NOON.replace(day=13)
GOOD, NEXT = wire.stroke(1, THIRTEENTH), wire.stroke(2)
CUT = passing_as_one(wire.stroke(), 76, GOOD)
DOUBTFUL = CUT + GOOD[:12]
"""A true frame if nothing follows, and a false one if the rest of `GOOD` does."""
WITH_A_HEAD = wire.sealed(NEXT[:55] + b"\r" + GOOD[:30])
"""A true frame. Two of them in a row hold a third that passes."""
senders = pytest.mark.parametrize("sender", [TCP, UDP], ids=["tcp", "udp"])


def passes(frame, rule="sum8:0"):
    return frame_stream([frame], rule) == [("frame", frame)]


def take(framer, steady_s, chunk=b"", sender=TCP):
    framer.feed(sender, chunk)
    return pieces(framer.take(steady_s))


def assert_finds_at_every_split(expected, rule="sum8:0"):
    """Each split is a sender of its own, and no stream is ended."""
    data, framer = b"".join(raw for _, raw in expected), new_framer(rule)
    found = {TCP._replace(port=at): [] for at in range(len(data))}
    for is_first in (True, False):
        for sender in found:
            framer.feed(sender, data[: sender.port] if is_first else data[sender.port :])
        batch = framer.take(0)
        for sender, so_far in found.items():
            so_far += pieces(batch, sender)
    assert [sender.port for sender, so_far in found.items() if merged(so_far) != expected] == []
    assert frame_stream(wire.split(data, 1), rule, end=False) == expected


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("victim", [wire.status, wire.stroke])
@pytest.mark.parametrize("good", [wire.status, wire.stroke])
def test_frame_is_kept_behind_every_cut_that_can_pass_with_it(victim, good, order):
    whole, overlaps = victim(order=order), 0
    for length, rule in product(range(1, len(whole)), ["none", "sum8:0"]):
        body, at = good(order=order)[:-2], len(whole) - length - 1
        frame = wire.sealed(body[:at] + b"\r" + body[at + 1 :]) if at < len(body) else wire.sealed(body)
        cut = passing_as_one(whole, length, frame) if length > 30 else whole[:length]
        if passes(frame) and passes((cut + frame)[: len(whole)], rule):
            overlaps += 1
            for chunks in ([cut + frame], [cut + frame[: at + 1], frame[at + 1 :]]):
                assert frame_stream(chunks, rule, end=False) == [("cut", cut), ("frame", frame)]
    assert overlaps > 80


def test_frame_is_kept_however_the_bytes_are_split():
    assert passes(DOUBTFUL)
    assert_finds_at_every_split([("frame", NEXT), ("cut", CUT), ("frame", GOOD), ("frame", NEXT)])


def test_frame_is_kept_behind_a_chain_of_cuts_that_all_pass():
    second = passing_as_one(GOOD, 76, GOOD)
    first = passing_as_one(NEXT, 76, second)
    assert passes(first + second[:12])
    assert passes(second + GOOD[:12])
    assert_finds_at_every_split([("cut", first + second), ("frame", GOOD)])


def test_sync_word_behind_the_false_frame_does_not_save_it():
    inner = wire.sealed(NEXT[:40] + b"\r\xeb\x90\x01" + NEXT[44:-2])
    cut = passing_as_one(NEXT, 88 - 41, inner)
    assert passes(cut + inner[:41])
    assert_finds_at_every_split([("cut", cut), ("frame", inner)])


@pytest.mark.parametrize("known", [0, 4], ids=["being learned", "learned"])
def test_frame_of_a_station_with_another_rule_is_kept(known):
    learner, frames = ChecksumLearner(rule_named("sum8:0")), wire.strokes(range(20, 28), THIRTEENTH, rule="xor8:2")
    framer, found = Framer(learner), []
    data = passing_as_one(NEXT, 76, frames[known]) + b"".join(frames[known:])
    for chunk in (b"".join(frames[:known]), data[:88], data[88:]):
        framer.feed(TCP, chunk)
        batch = framer.take(0)
        found += [
            bytes(row) for each in with_rescued(batch, learner.review(batch).rescued).found for row in each.frames.rows
        ]
    assert found == frames


@senders
def test_held_frame_comes_out_in_time_and_spares_the_unfinished_one_behind_it(sender):
    framer = new_framer()
    assert take(framer, 10, WITH_A_HEAD, sender) == []
    assert take(framer, 10 + HOLD_S - 0.01, NEXT[:2], sender) == []
    assert take(framer, 10 + HOLD_S) == [("frame", WITH_A_HEAD)]
    assert take(framer, 12, NEXT[2:], sender) == [("frame", NEXT)]
    assert framer.pending_bytes == 0


def test_each_held_frame_gets_its_own_time():
    framer = new_framer()
    assert take(framer, 0, DOUBTFUL) == take(framer, 1, DOUBTFUL, UDP) == []
    assert take(framer, HOLD_S, DOUBTFUL) == [("frame", DOUBTFUL)]
    assert take(framer, 1 + HOLD_S) == [("frame", DOUBTFUL)]
    assert take(framer, 2 * HOLD_S - 0.01) == []
    assert take(framer, 2 * HOLD_S) == [("frame", DOUBTFUL)]


def test_bytes_that_come_with_the_deadline_still_count():
    framer = new_framer()
    take(framer, 0, DOUBTFUL)
    assert take(framer, 60, GOOD[12:]) == [("cut", CUT), ("frame", GOOD)]


@senders
@pytest.mark.parametrize("stop", [Framer.end_all, Framer.release_held])
def test_held_frame_comes_out_at_a_stop(sender, stop):
    framer = new_framer()
    take(framer, 0, DOUBTFUL, sender)
    stop(framer)
    assert take(framer, 0) == [("frame", DOUBTFUL)]
    assert framer.tails() == {}


def test_held_frame_is_handed_over():
    old, new = new_framer(), new_framer()
    take(old, 0, DOUBTFUL)
    assert take(new, 0, old.tails()[TCP]) == []
    assert take(new, 0, GOOD[12:]) == [("cut", CUT), ("frame", GOOD)]


@pytest.mark.parametrize("head", [b"\xeb\x90\x01\x07\x09", b"\xeb\x90\x00\xea\x07\x0e", b"\xeb\x90", b"\xeb"])
def test_frame_with_no_plausible_head_inside_does_not_wait(head):
    frame = wire.stroke(reserved=head.rjust(20, b"/"))
    assert take(new_framer(), 0, frame) == [("frame", frame)]


@pytest.mark.parametrize("order", "<>")
def test_every_start_of_a_good_frame_is_plausible(order):
    times = [(year, 1, 1, 0, 0, 0) for year in range(2000, 2100)] + [(2026, 12, 31, 23, 59, 60)]
    frames = [wire.status(time, order=order) for time in times]
    frames += [wire.stroke(255, time, kind=kind, order=order) for time in times for kind in (1, 2, 3, 4, 999999)]
    octets = np.frombuffer(b"".join(frame.ljust(88) for frame in frames), np.uint8)
    starts = np.arange(len(frames)) * 88
    for length in range(3, JUDGED_BYTES + 1):
        assert are_plausible(octets, starts, octets[starts + 2], starts + length).all()


def test_run_of_true_frames_is_not_broken_up():
    assert passes((WITH_A_HEAD * 2)[56:144], "none")
    assert_finds_at_every_split([("frame", frame) for frame in (WITH_A_HEAD, WITH_A_HEAD, NEXT)], "none")


def test_run_is_not_broken_up_wherever_a_block_of_a_file_ends(monkeypatch):
    data = WITH_A_HEAD * 4
    for size in range(88, len(data) + 1):
        (found,) = scan(data[:size], np.array([size]), np.array([True]), NO_CHECKSUM).found
        assert found.offsets.tolist() == list(range(0, size - 87, 88))
    for size in range(80, 180, 7):
        monkeypatch.setattr(reader, "BLOCK_BYTES", size)
        batches = reader.read_batches(io.BytesIO(data), NO_CHECKSUM)
        assert [at for batch in batches for found in batch.found for at in found.offsets] == [0, 88, 176, 264]
