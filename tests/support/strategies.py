"""Hypothesis strategies for what comes down a bad link."""

from hypothesis import strategies as st

from tests.support import wire
from tests.support.streams import passing_as_one

AWKWARD = b"\r\n\0\xeb\x90\x01\r\xeb\x90\x00\xeb"
FRAMES = st.one_of(
    st.builds(
        wire.stroke,
        st.integers(0, 300),
        reserved=st.sampled_from([b"", AWKWARD]),
        order=st.sampled_from("<>"),
    ),
    st.builds(wire.status, reserved=st.sampled_from([b"", AWKWARD])),
)


@st.composite
def overlapping(draw):
    """A cut frame that passes as one with the start of the next, which is whole, cut, or of another rule."""
    victim, order = draw(FRAMES), draw(st.sampled_from("<>"))
    build, rule = draw(st.sampled_from([wire.stroke, wire.status])), draw(st.sampled_from(["sum8:0", "xor8:2"]))
    inner = build(time=(2026, 7, 13, 13, 13, 13), order=order, rule=rule)
    inside = draw(st.sampled_from([at + 1 for at in range(15) if inner[at] == 0x0D]))
    return passing_as_one(victim, len(victim) - inside, inner) + inner[: draw(st.sampled_from([inside, 50, 88, 88]))]


STREAMS = st.lists(
    st.one_of(
        overlapping(),
        FRAMES,
        FRAMES.map(wire.with_bad_checksum),
        st.builds(lambda frame, length: frame[:length], FRAMES, st.integers(1, 87)),
        st.sampled_from([b"\xeb", b"\x90", b"\xeb\x90", b"\xeb\x90\x02", b"\xeb\x90\x01", b"\r", b"\0", b"\1"]),
        st.binary(max_size=90),
    ),
    max_size=12,
).map(b"".join)
CUTS = st.lists(st.integers(0, 700), max_size=15)
