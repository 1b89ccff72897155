import pytest

from lls_ingest.envelopes.choice import envelope_for
from lls_ingest.envelopes.telnet import MAX_ANSWERS
from tests.support import modems, wire
from tests.support.modems import ID, PROT_GREETING, REGISTRATION, TELNET_GREETING, unwrap, unwrap_every_way

FRAMES = modems.frames(30)
DATA = b"".join(FRAMES)
REGISTERED = b"\x7b\x81\x00\x10" + ID + b"\x7b"
FORMS = pytest.mark.parametrize("form", [modems.ddp_enclosing, modems.ddp_leading])


@FORMS
@pytest.mark.parametrize("choice", ["auto", "ddp"])
@pytest.mark.parametrize("size", [1, 50, 1024])
def test_ddp_gives_the_data_and_answers_every_registration(form, choice, size):
    halves = (REGISTRATION + b"".join(map(form, wire.split(half, size))) for half in (DATA[:1301], DATA[1301:]))
    data, answers, envelope = unwrap_every_way(b"".join(halves), choice)
    assert (data, answers, envelope.modem_id) == (DATA, REGISTERED * 2, ID.decode())


@FORMS
def test_ddp_is_found_in_the_middle_of_a_stream(form):
    before = FRAMES[0] + FRAMES[1][:30]
    data, answers, envelope = unwrap_every_way(before + b"".join(form(part, b"7".ljust(11, b"\0")) for part in FRAMES))
    assert (data, answers, envelope.chosen.name, envelope.modem_id) == (before + DATA, b"", "ddp", "7")


@FORMS
@pytest.mark.parametrize("kept", [3, 10, 15, 16, 60])
def test_ddp_goes_on_behind_a_cut_packet(form, kept):
    raw = form(FRAMES[0]) + form(DATA[:1000])[:kept] + b"".join(map(form, FRAMES[1:4]))
    assert unwrap_every_way(raw)[0].endswith(b"".join(FRAMES[1:4]))


def test_a_registration_within_enclosed_data_is_data():
    assert unwrap_every_way(modems.ddp_enclosing(REGISTRATION), "ddp")[:2] == (REGISTRATION, b"")


def test_a_deregistration_is_answered_as_one():
    assert unwrap_every_way(b"\x7b\x02\x00\x10" + ID + b"\x7b")[:2] == (b"", b"\x7b\x82\x00\x10" + ID + b"\x7b")


@pytest.mark.parametrize("at", [0, 1, 2, 3, 21])
def test_a_damaged_or_cut_registration_is_not_answered(at):
    for raw in (REGISTRATION[:at] + b"\x10" + REGISTRATION[at + 1 :], REGISTRATION[:at]):
        assert unwrap_every_way(raw, "ddp")[:2] == (raw, b"")


@pytest.mark.parametrize(
    ("greeting", "packet"),
    [
        (REGISTRATION, modems.ddp_enclosing(b"ab\xfd\xffcd")),
        (PROT_GREETING, b"ab\xfd\xed\xffcd"),
        (TELNET_GREETING, b"ab\xfd\xff\xffcd"),
    ],
)
def test_a_silence_within_a_packets_data_changes_nothing(greeting, packet):
    for at in range(packet.index(b"ab"), len(packet)):
        envelope = envelope_for("auto")
        data = envelope.feed(greeting + packet[:at]).data + envelope.end() + envelope.feed(packet[at:]).data
        assert data == b"ab\xfd\xffcd"


@pytest.mark.parametrize("choice", ["auto", "prot"])
def test_prot_drops_heartbeats_and_undoes_escapes_once(choice):
    sent = DATA + wire.stroke(reserved=b"\xfd\xee\xfd\xed\xfe\xfd\xfd")
    raw = PROT_GREETING + b"\xfe".join(wire.split(modems.prot_escaped(sent), 3))
    data, answers, envelope = unwrap_every_way(raw, choice)
    assert (data, answers, envelope.modem_id) == (sent, b"", ID.decode())


def test_prot_that_is_named_needs_no_greeting():
    assert unwrap_every_way(modems.prot_escaped(DATA), "prot")[0] == DATA


@pytest.mark.parametrize("choice", ["auto", "telnet"])
def test_telnet_agrees_to_binary_mode_and_drops_commands(choice):
    sent = DATA + wire.stroke(reserved=b"\r\0\xff\xfb\x01\xff\xff")
    modem_state, no_operation = b"\xff\xfa\x2c\x6b\xff\xff\xff\xf0", b"\xff\xf1"
    parts = (part.replace(b"\xff", b"\xff\xff") + modem_state + no_operation for part in wire.split(sent, 50))
    data, answers, _ = unwrap_every_way(TELNET_GREETING + b"".join(parts), choice)
    assert (data, answers.hex(" ", 3)) == (sent, "fffd03 fffb03 fffe01 fffb00 fffd00 fffb2c")


@pytest.mark.parametrize("cr", [b"\r\0", b"\r"], ids=["padded", "bare"])
def test_telnet_outside_binary_mode_asks_for_it_once_and_keeps_true_nuls(cr):
    sent = DATA + wire.stroke(reserved=b"\r\0\0")
    raw = b"\xff\xfb\x03\xff\xfd\x03" + sent.replace(b"\xff", b"\xff\xff").replace(b"\r", cr)
    assert unwrap_every_way(raw + b"\xff\xfb\x00")[:2] == (sent, bytes.fromhex("fffd03 fffb03 fffd00"))


def test_telnet_negotiation_ends_whatever_the_server_repeats():
    assert unwrap([b"\xff\xfb\x03" * 500], "telnet")[1] == b"\xff\xfd\x03"
    assert len(unwrap([b"\xff\xfb\x01\xff\xfb\x03\xff\xfc\x03" * 500], "telnet")[1]) == 3 * MAX_ANSWERS


def test_a_subnegotiation_without_an_end_swallows_no_frames():
    raw = TELNET_GREETING + b"\xff\xfa\x2c" + DATA.replace(b"\xff", b"\xff\xff")
    assert unwrap_every_way(raw)[0].endswith(DATA)
