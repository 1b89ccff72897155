"""Hypothesis strategies for what comes down a bad link."""

from hypothesis import strategies as st

from tests.support import wire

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
STREAMS = st.lists(
    st.one_of(
        FRAMES,
        FRAMES.map(wire.with_bad_checksum),
        st.builds(lambda frame, length: frame[:length], FRAMES, st.integers(1, 87)),
        st.sampled_from([b"\xeb", b"\x90", b"\xeb\x90", b"\xeb\x90\x02", b"\xeb\x90\x01", b"\r", b"\0", b"\1"]),
        st.binary(max_size=90),
    ),
    max_size=12,
).map(b"".join)
CUTS = st.lists(st.integers(0, 700), max_size=15)
