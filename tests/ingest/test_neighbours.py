from hypothesis import given

from lls_ingest.ingest.neighbours import Neighbours
from tests.support.strategies import CUTS, STREAMS
from tests.support.streams import TCP, UDP, chunked, new_framer, pieces


@given(STREAMS, STREAMS, CUTS)
def test_piece_follows_exactly_where_the_one_before_it_in_its_stream_was_rejected_too(one, other, cuts):
    framer, neighbours = new_framer(), Neighbours()
    told, found = {TCP: [], UDP: []}, {TCP: [], UDP: []}
    for chunks in zip(chunked(one, cuts), chunked(other, cuts), strict=True):
        for sender, chunk in zip(told, chunks, strict=True):
            framer.feed(sender, chunk)
        batch = framer.take(0)
        for piece, follows in zip(batch.rejected, neighbours.follows(batch), strict=True):
            told[piece.sender].append(follows)
        for sender, kinds in found.items():
            kinds += [what for what, _ in pieces(batch, sender)]
    for sender, kinds in found.items():
        assert told[sender] == [
            before != "frame" for before, what in zip(["frame", *kinds], kinds, strict=False) if what != "frame"
        ]
