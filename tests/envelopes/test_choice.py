import random
from typing import get_args

import pytest

from lls_ingest.envelopes.choice import ENVELOPES, envelope_for, modem_for, restore, save
from lls_ingest.envelopes.detection import MAX_HELD
from lls_ingest.settings.fields import EnvelopeChoice
from tests.support import modems, wire
from tests.support.modems import IMEI, unwrap

FRAMES = modems.frames(60)
DATA = b"".join(FRAMES)


def transparent_stream(rng):
    """With all that a bad line does, and frames whose data looks like an envelope."""
    reserved = rng.choice([None, b"", bytes(16), IMEI + b"\0", b"\xff" * 16])
    heartbeat = rng.choice([b"\xfe", b"\0", b"www.example.org", b"ping\r\n", rng.randbytes(rng.randint(1, 40))])
    lookalikes = [wire.stroke(reserved=each[:20]) for each in (modems.ddp_leading(b""), modems.TELNET_GREETING)]
    frames, trouble = modems.frames(40, rng.random(), reserved), rng.choice([0.05, 0.2, 0.6])
    parts = [frames[0][rng.randrange(88) :] if rng.random() < 0.7 else b""]
    for index, frame in enumerate(frames[1:]):
        at, noise = rng.randrange(1, len(frame)), rng.randbytes(rng.choice([1, 1, 2, 4, rng.randint(1, 200)]))
        troubles = [
            frame[:at],
            frame[at:],
            noise + frame,
            frame[:at] + noise + frame[at:],
            frame[:at] + frames[0][-at // 2 :],
        ]
        # One before every frame is, byte for byte, a prefix.
        troubles += [heartbeat + frame] * 3 * bool(index % 5)
        parts.append(rng.choice(troubles) if rng.random() < trouble else frame)
    return b"".join([*parts, *FRAMES[:2], *lookalikes])


@pytest.mark.parametrize("seeds", [range(start, start + 30) for start in (0, 30, 960, 1470)])
def test_a_transparent_sender_is_never_taken_for_anything_else(seeds):
    for seed in seeds:
        rng = random.Random(seed)
        raw = transparent_stream(rng)
        data, answers, envelope = unwrap(wire.split(raw, rng.randint(20, 2000)))
        assert (envelope.chosen, answers, data == raw) == (None, b"", True), seed


@pytest.mark.parametrize("start", range(0, 90, 7))
def test_a_makers_longer_frames_are_left_as_they_are(start):
    raw = b"".join(frame[:-2] + b"MORE" + frame[-2:] for frame in wire.strokes(range(40)))[start:]
    assert unwrap([raw])[0] == raw


def test_good_frames_do_not_wait_behind_noise_and_cut_frames():
    envelope = envelope_for("auto")
    for trouble, frame in zip([b"hello", FRAMES[0][:60], b"\x7b\x09", b"\xff"], FRAMES[1:], strict=False):
        assert envelope.feed(trouble + frame).data == trouble + frame


def test_a_sender_is_plain_after_a_frame_and_again_long_after_noise():
    envelope, plain = envelope_for("auto"), []
    for chunk in (b"", FRAMES[0], FRAMES[1][:9], FRAMES[1][9:], b"noise" + FRAMES[2], DATA):
        envelope.feed(chunk)
        plain.append(envelope.is_plain)
    assert plain == [False, True, False, True, False, True]
    assert [name for name in ENVELOPES if envelope_for(name).is_plain] == ["none"]


@pytest.mark.parametrize("name", ENVELOPES)
@pytest.mark.parametrize("unit", [b"\xeb\x90\x01", b"\x7b\x09\x04\x10", b"\xff\xfa", b"\xeb\x90\x00" + b"\r" * 90])
def test_what_is_held_is_bounded(name, unit):
    envelope = envelope_for(name)
    for chunk in wire.split(unit * (2 * MAX_HELD // len(unit)), 1000):
        envelope.feed(chunk)
        assert len(envelope.held) <= MAX_HELD
    assert restore(save(envelope)) == envelope


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize("name", ["ddp", "prot", "telnet", "prefix"])
def test_each_simulated_modem_is_recognised(name, transport):
    modem = modem_for(name, "13912345678", transport)
    packets = [modem.packet(packet) + modem.heartbeat() for packet in wire.split(DATA, 60)]
    data, _, envelope = unwrap([modem.greeting(), *packets])
    assert (data, envelope.name, envelope.chosen.name) == (DATA, "auto", name)


def test_the_setting_offers_every_envelope():
    assert set(get_args(EnvelopeChoice)) == set(ENVELOPES)


SAVED = {"version": 1, "kind": "ddp", "state": {"modem_id": "7", "held": "6162", "awaited": 4, "is_amid_packet": False}}


def test_state_of_version_1_opens():
    assert restore(SAVED).feed(b"c\x7b").data == b"abc"


@pytest.mark.parametrize(
    "bad",
    [
        None,
        SAVED | {"version": 2},
        SAVED | {"kind": "other"},
        SAVED | {"state": {}},
        *(SAVED | {"state": SAVED["state"] | each} for each in ({"held": "x"}, {"awaited": -1}, {"modem_id": 7})),
    ],
)
def test_bad_state_is_refused(bad):
    with pytest.raises(ValueError, match=r"state|hex"):
        restore(bad)
