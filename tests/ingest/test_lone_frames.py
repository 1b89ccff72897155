"""A batch of one frame is not searched. It must come out as it does in company."""

import pytest

from tests.support import wire
from tests.support.streams import TCP, new_framer


def outcome(data, company):
    framer = new_framer()
    framer.feed(TCP, data)
    framer.feed(TCP._replace(port=1), company)
    batch = framer.take(0)
    found = [(each.frames.rows.tobytes(), each.frames.unix_s.tolist(), each.offsets.tolist()) for each in batch.found]
    return found, [piece for piece in batch.rejected if piece.sender == TCP], framer.tails().get(TCP)


@pytest.mark.parametrize("frame", [wire.status(wire.NOON), *wire.strokes([1], wire.NOON)], ids=["status", "stroke"])
def test_lone_frame_fares_as_in_company_whatever_is_written_into_it(frame):
    assert outcome(frame, b"")[0]
    for at in range(3, len(frame) - 4):
        for patch in (b"\xff", b"\xeb\x90\x00", b"\xeb\x90\x01", frame[:16]):
            body = (frame[:at] + patch + frame[at + len(patch) :])[: len(frame) - 2]
            for ending in (bytes([sum(body) % 256, 0x0D]), frame[-2:]):
                assert outcome(body + ending, b"") == outcome(body + ending, b"noise")
