import random

import pytest

from lls_ingest.envelopes.choice import envelope_for
from lls_ingest.envelopes.prefix import KnownPrefix
from tests.support import modems, wire
from tests.support.modems import IMEI, prefixed, unwrap, unwrap_every_way

FRAMES = modems.frames(50)
DATA = b"".join(FRAMES)


def missing(frames, data):
    return [index for index, frame in enumerate(frames) if frame not in data]


@pytest.mark.parametrize("size", [1, 20, 87, 88, 1024])
@pytest.mark.parametrize("prefix", [IMEI, b"ID7\r\n", b"AB", b"\0", b"\r", b"xy\xeb\x90\x01z", bytes(range(40))])
def test_a_prefix_is_learned_and_no_frame_is_lost(prefix, size):
    data, _, envelope = unwrap([prefixed(prefix, DATA, size)])
    assert envelope.chosen.prefix == prefix
    assert missing(FRAMES, data) == []
    assert size == 88 or data.removeprefix(prefix) == DATA, "only before whole frames can it pass for a heartbeat"


@pytest.mark.parametrize("size", [2, 33, 89, 512])
def test_how_the_bytes_are_split_changes_nothing(size):
    data, _, envelope = unwrap_every_way(prefixed(IMEI, DATA[: 40 * size + 500], size))
    assert data.removeprefix(IMEI).startswith(b"".join(FRAMES[:5]))
    assert envelope.modem_id == IMEI.decode()


@pytest.mark.parametrize("seed", range(40))
def test_any_prefix_before_packets_of_any_sizes(seed):
    rng = random.Random(seed)
    prefix, frames = rng.randbytes(rng.randint(4, 40)), modems.frames(40, seed)
    rest, raw = frames[0][rng.randrange(80) * (seed % 2) :] + b"".join(frames[1:]), b""
    while rest:
        size = rng.randint(1, rng.choice([30, 200, 600]))
        raw, rest = raw + prefix + rest[:size], rest[size:]
    assert missing(frames[1:], unwrap(wire.split(raw, 61))[0]) == []


@pytest.mark.parametrize("size", [30, 100, 512])
@pytest.mark.parametrize(("prefix", "reserved"), [(IMEI, IMEI), (b"////", b"")])
def test_a_prefix_that_every_frame_also_has_as_data(prefix, reserved, size):
    sent = b"".join(modems.frames(50, reserved=reserved))
    assert unwrap([prefixed(prefix, sent, size)])[0].removeprefix(prefix) == sent


def test_a_frame_that_seems_whole_with_the_prefix_inside_is_mended():
    frame = wire.stroke(reserved=b"/" * 6 + b"\r")
    raw = IMEI + FRAMES[0] + frame[:40] + IMEI + frame[40:] + FRAMES[1]
    assert raw[len(IMEI + FRAMES[0]) + 87] == 0x0D
    assert unwrap_every_way(raw)[0] == IMEI + FRAMES[0] + frame + FRAMES[1]


def test_an_occurrence_is_not_guessed():
    frame = wire.stroke(reserved=IMEI)
    raw = frame[:40] + IMEI + frame[40:]
    envelope = KnownPrefix(prefix=IMEI)
    assert envelope.feed(raw + FRAMES[0]).data == raw + FRAMES[0]


def test_a_prefix_before_each_frame_is_learned():
    data, _, envelope = unwrap_every_way(b"".join(IMEI + frame for frame in FRAMES))
    assert (missing(FRAMES, data), data.count(IMEI), envelope.modem_id) == ([], 4, IMEI.decode())


def test_a_lone_frame_in_short_packets_comes_out_at_the_silence():
    assert unwrap_every_way(prefixed(IMEI, FRAMES[0], 30))[0] == FRAMES[0]


def test_a_prefix_sent_once_is_dropped_only_if_the_setting_names_it():
    assert unwrap_every_way(IMEI + DATA, "prefix")[0] == DATA
    assert unwrap_every_way(IMEI + DATA)[0] == IMEI + DATA


def test_a_prefix_is_learned_from_rejected_frames_and_mends_those_that_follow():
    envelope = envelope_for("auto")
    for frame, at in zip(FRAMES, (20, 50), strict=False):
        envelope.feed(frame[:at] + IMEI + frame[at:])
        envelope.end()
    later = FRAMES[2] + FRAMES[3][:70] + IMEI + FRAMES[3][70:] + FRAMES[4]
    assert envelope.feed(later).data == b"".join(FRAMES[2:5])


def test_a_lost_packet_costs_only_its_own_frames():
    packets = [IMEI + packet for packet in wire.split(DATA, 200)]
    lost = [index for index, frame in enumerate(FRAMES) if 1000 - len(frame) < DATA.index(frame) < 1200]
    assert missing(FRAMES, unwrap_every_way(b"".join(packets[:5] + packets[6:]))[0]) == lost
