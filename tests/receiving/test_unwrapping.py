from hypothesis import given
from hypothesis import strategies as st

from lls_ingest.receiving.unwrapping import REST_S, WATCHED_BYTES, Unwrapper
from lls_ingest.stations.modems import Modems
from lls_ingest.totals import Totals
from tests.support import wire
from tests.support.strategies import CUTS, STREAMS
from tests.support.streams import TCP, UDP, chunked, frame_stream, merged, new_framer, pieces


class Bench:
    def __init__(self, **limits):
        self.now, self.totals, self.framer, self.found = 0, Totals(), new_framer(**limits), []
        self.unwrapper = Unwrapper(self.framer, Modems(), self.totals, lambda: self.now)

    def feed(self, sender, chunk, pause_s=0):
        if sender in self.unwrapper.plain:
            self.framer.feed(sender, chunk)
        else:
            self.unwrapper.feed("auto", sender, chunk)
        self.now += pause_s
        self.unwrapper.before_batch()
        self.unwrapper.after_batch((batch := self.framer.take(0)).rejected)
        self.found += pieces(batch)


@given(STREAMS, CUTS, st.randoms(use_true_random=False))
def test_transparent_sender_loses_no_byte_however_often_it_is_watched_again(data, cuts, rng):
    bench = Bench()
    for chunk in chunked(data, cuts):
        bench.feed(TCP, chunk, pause_s=rng.choice([0, 5]))
    bench.unwrapper.end(TCP)
    bench.framer.end(TCP)
    assert merged(bench.found + pieces(bench.framer.take(0))) == frame_stream([data])
    assert bench.totals.bytes_envelope == 0


def test_frame_behind_noise_does_not_wait_though_it_comes_in_two_reads():
    bench, frames = Bench(), wire.strokes([1, 2])
    bench.feed(TCP, frames[0] + b"ping" + frames[1][:40])
    bench.feed(TCP, frames[1][40:])
    assert bench.found[-1] == ("frame", frames[1])


def test_udp_envelopes_are_bounded_and_an_evicted_one_gives_up_its_bytes():
    bench = Bench(max_udp_senders=2)
    for port in range(5):
        bench.feed(UDP._replace(port=port), b"ping")
    assert (bench.totals.udp_envelopes_evicted, bench.found) == (3, [("noise", b"ping")] * 3)
    bench.feed(TCP, b"", pause_s=1000)
    assert ([sender for sender, *_ in bench.unwrapper.saved()], len(bench.found)) == ([TCP], 5)


def test_search_is_bounded_and_taken_up_again_later():
    bench, noise = Bench(), bytes(WATCHED_BYTES + 1)
    for _ in range(3):
        bench.feed(TCP, noise)
    assert (bench.totals.envelope_searches_given_up, merged(bench.found)) == (1, [("noise", noise * 3)])
    bench.feed(TCP, b"ping", pause_s=REST_S)
    assert TCP not in bench.unwrapper.plain


def test_telnet_is_answered_on_tcp_alone():
    answers = [Bench().unwrapper.feed("auto", sender, b"\xff\xfb\x03\xff\xfd\x03\xff\xfb\x00") for sender in (TCP, UDP)]
    assert list(map(bool, answers)) == [True, False]
