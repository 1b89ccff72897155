import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import wire
from tests.support.strategies import AWKWARD, CUTS, STREAMS
from tests.support.streams import TCP, UDP, chunked, frame_stream, merged, model_frames, new_framer, pieces

STROKE, STATUS = wire.stroke(1), wire.status()


def feedings(data):
    rng = random.Random(len(data))
    yield [data]
    yield wire.split(data, 1)
    for _ in range(3):
        yield chunked(data, [rng.randrange(len(data)) for _ in range(rng.randint(1, 8))])


def assert_finds(expected):
    """The same pieces come out whole, byte by byte and split at random, without waiting for the end."""
    data = b"".join(raw for _, raw in expected)
    for chunks in feedings(data):
        assert frame_stream(chunks, end=False) == expected


@pytest.mark.parametrize("good", [STATUS, STROKE], ids=["status", "stroke"])
@pytest.mark.parametrize("victim", [wire.status(work=b"11"), wire.stroke(2)], ids=["status", "stroke"])
def test_frame_behind_a_frame_cut_at_any_offset_is_kept(victim, good):
    for length in range(1, len(victim)):
        reason = {1: "noise", 2: "unknown_kind"}.get(length, "cut")
        assert_finds([(reason, victim[:length]), ("frame", good)])


@pytest.mark.parametrize("ending", [b"\xeb", b"\xeb\x90"])
@pytest.mark.parametrize("good", [STATUS, STROKE], ids=["status", "stroke"])
def test_bad_frame_that_ends_like_a_sync_word_costs_no_frame(ending, good):
    assert_finds([("terminator", STROKE[: -len(ending)] + ending), ("frame", good)])


def test_terminators_and_sync_words_inside_frames_are_data():
    frames = [wire.stroke(0x0D, reserved=AWKWARD), wire.status(reserved=AWKWARD), wire.stroke(0xEB)]
    frames.append(wire.stroke(reserved=b"/" * 17 + b"\xeb\x90\x01"))
    assert_finds([("frame", frame) for frame in frames])


@pytest.mark.parametrize("length", [3, 4, 5])
def test_status_behind_a_stub_comes_out_without_waiting(length):
    assert_finds([("cut", STROKE[:length]), ("frame", STATUS)])


def test_kind_2_and_unknown_kinds_have_their_own_reasons():
    assert_finds(
        [
            ("noise", b"AT\r\n"),
            ("unknown_kind", b"\xeb\x90\x7f maker's own"),
            ("other_kind", b"\xeb\x90\x02 with \xeb\x90\x33 inside\r"),
            ("frame", STROKE),
            ("noise", b"OK"),
        ]
    )


@pytest.mark.parametrize(
    ("reason", "frame"),
    [
        ("time", wire.stroke(1, (2026, 13, 1, 0, 0, 0))),
        ("checksum", wire.with_bad_checksum(STATUS)),
        ("checksum", wire.stroke(reserved=b"\xeb\x90\x02", rule="xor8:0")),
        ("stroke_type", wire.stroke(kind=5)),
        ("position", wire.status(place=(200, 0))),
    ],
)
def test_bad_frame_is_rejected_whole_between_good_ones(reason, frame):
    assert_finds([("frame", STATUS), (reason, frame), ("frame", STROKE)])


def test_modem_text_between_frames_is_noise():
    assert_finds([("noise", b"REG:0138\r\n"), ("frame", STATUS), ("noise", b"\xfe"), ("frame", STROKE)])


def test_of_two_good_candidates_that_overlap_the_inner_is_the_frame():
    inner = wire.status(values=(13 * 2.0**-149,) * 11)  # Every value has a 0D, for the outer frame to end on.
    outer = STROKE[: 88 - 21] + inner[:21]
    assert frame_stream([outer[:-21] + inner], "none") == [("cut", outer[:-21]), ("frame", inner)]


def test_flood_of_sync_words_is_one_piece():
    framer = new_framer()
    framer.feed(TCP, b"\xeb\x90\x01" * 20_000 + STROKE)
    batch = framer.take(0)
    assert pieces(batch) == [("cut", b"\xeb\x90\x01" * 20_000), ("frame", STROKE)]
    assert batch.rejected[0].frames == 20_000


def test_streams_of_different_senders_never_mix():
    framer, other = new_framer(), UDP._replace(port=5001)
    for at in range(1, 88):
        framer.feed(UDP, STROKE[:at])
        framer.feed(other, STROKE[at:])
        framer.end_all()
        assert framer.take(0).found == []


def test_udp_candidate_is_given_up_after_two_silent_seconds():
    framer = new_framer()
    framer.feed(UDP, STROKE[:20])
    assert pieces(framer.take(10.0)) == []
    framer.feed(UDP, STROKE[20:40])
    assert pieces(framer.take(11.9)) == pieces(framer.take(13.8)) == []
    assert pieces(framer.take(14.0)) == [("cut", STROKE[:40])]
    assert framer.pending_bytes == 0


def test_silence_on_udp_ends_a_frame_of_kind_2():
    framer = new_framer()
    framer.feed(UDP, b"\xeb\x90\x02")
    framer.take(0)
    framer.take(3)
    framer.feed(UDP, b"ping")
    assert pieces(framer.take(4)) == [("noise", b"ping")]


def test_tcp_candidate_waits_for_the_rest_however_long():
    framer = new_framer()
    framer.feed(TCP, STROKE[:20])
    assert pieces(framer.take(0)) == pieces(framer.take(3600)) == []
    framer.feed(TCP, STROKE[20:])
    assert pieces(framer.take(3601)) == [("frame", STROKE)]


def test_udp_senders_over_the_limit_lose_the_oldest_unfinished_frames():
    framer = new_framer(max_udp_senders=3)
    for port in range(5):
        framer.feed(UDP._replace(port=port), STROKE[:10])
    framer.take(0)
    assert [piece.sender.port for piece in framer.take(0).rejected] == [0, 1]
    assert (framer.udp_senders_evicted, framer.pending_bytes) == (2, 30)


@given(STREAMS, CUTS, st.sampled_from(["sum8:0", "none"]))
def test_chunking_never_changes_the_result(data, cuts, rule):
    whole = frame_stream([data], rule)
    assert frame_stream(chunked(data, cuts), rule) == whole
    assert b"".join(raw for _, raw in whole) == data
    assert [raw for what, raw in whole if what == "frame"] == model_frames(data, rule)


@given(st.lists(st.tuples(STREAMS, CUTS), min_size=2, max_size=4), st.randoms(use_true_random=False))
def test_other_senders_and_batch_size_never_change_the_result(streams, rng):
    senders = [UDP._replace(port=port) for port in range(len(streams))]
    unsent = {sender: chunked(*stream) for sender, stream in zip(senders, streams, strict=True)}
    framer, batches = new_framer(), []
    while waiting := [sender for sender in senders if unsent[sender]]:
        sender = rng.choice(waiting)
        framer.feed(sender, unsent[sender].pop(0))
        if rng.random() < 0.3:
            batches.append(framer.take(0))
    framer.end_all()
    batches.append(framer.take(0))
    for sender, (data, _) in zip(senders, streams, strict=True):
        assert merged([piece for batch in batches for piece in pieces(batch, sender)]) == frame_stream([data])
