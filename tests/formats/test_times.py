import numpy as np
import pytest

from lls_ingest import FrameError, Reason, decode
from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STATUS, STROKE
from lls_ingest.formats.tables import decode_table, encode_table
from lls_ingest.formats.times import TIME_DIALECTS
from lls_ingest.ingest.heads import JUDGED_BYTES, are_plausible
from tests.support import times, wire

YEARS_END = wire.NOON.replace(month=12, day=31, hour=23, minute=58, second=47)
KINDS = [(STATUS, times.status), (STROKE, times.stroke)]


def test_names_of_the_dialects_are_stable():
    assert list(TIME_DIALECTS) == times.DIALECTS


@pytest.mark.parametrize("dialect", [name for name in times.DIALECTS if name in times.UNMIXED or "fields" in name])
def test_one_frame_tells_its_time_position_and_dialect(dialect):
    for order in "<>":
        for layout, make in KINDS:
            for place in (wire.WUHAN, (116.469, 39.806), times.NO_FIX):
                frame = make(dialect, YEARS_END, order=order, place=place)
                assert decode(frame) == decode(make("standard", YEARS_END, place=place))
                assert TIME_DIALECTS[Frames.from_rows(layout, layout.rows(frame)).time_dialects()[0]] == dialect


@pytest.mark.parametrize(("order", "name"), [("<", "little"), (">", "big")])
@pytest.mark.parametrize(("layout", "make"), KINDS)
def test_each_dialect_is_written(layout, make, order, name):
    table = decode_table(Frames.from_rows(layout, layout.rows(make("standard", YEARS_END))))
    for dialect in times.DIALECTS:
        written = encode_table(layout, table, name, rule_named("sum8:0"), dialect)
        assert written.tobytes() == make(dialect, YEARS_END, order=order)


def test_lone_frame_that_reads_two_ways_gives_a_warning():
    with pytest.warns(UserWarning, match="reads two ways"):
        assert decode(times.status("bcd-short", (2026, 7, 1, 12, 0, 0))).time == wire.NOON


@pytest.mark.parametrize("dialect", ["standard", "short", "split"])
def test_one_impossible_field_is_not_taken_for_bcd(dialect):
    with pytest.raises(FrameError) as refusal:
        decode(times.status(dialect, (2026, 7, 1, 0x18, 0, 0)))
    assert refusal.value.reason is Reason.TIME


@pytest.mark.parametrize("order", "<>")
def test_every_start_of_a_frame_in_any_dialect_is_plausible(order):
    moments = [(2000 + n, n % 12 + 1, n % 28 + 1, n % 24, n % 60, n % 61) for n in range(100)] + [YEARS_END]
    frames = [make(name, time, order=order) for name in times.DIALECTS for time in moments for _, make in KINDS]
    octets = np.frombuffer(b"".join(frame.ljust(88) for frame in frames), np.uint8)
    starts = np.arange(len(frames)) * 88
    for length in range(3, JUDGED_BYTES + 1):
        assert are_plausible(octets, starts, octets[starts + 2], starts + length).all()
