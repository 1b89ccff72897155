from datetime import date, timedelta
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.dialects.station_rules import StationRules
from lls_ingest.ingest.framer import Framer
from lls_ingest.quarantine.keeper import Quarantine
from lls_ingest.receiving.pipeline import Pipeline
from lls_ingest.settings.model import Settings
from lls_ingest.totals import Totals
from tests.support import wire
from tests.support.strategies import CUTS, STREAMS
from tests.support.streams import TCP, chunked

JULY_1 = date(2026, 7, 1)


class Bench:
    """The pipeline, with a list in place of the daily files."""

    def __init__(self, folder, day_by="observation"):
        settings = Settings.model_validate({"archive": {"directory": folder, "day_by": day_by}})
        self.totals, self.parcels, self.arrival = Totals(), [], wire.NOON
        self.room_bytes, self.append = 10**9, self.parcels.append
        rules = StationRules(settings, self.totals, lambda _: None)
        quarantine = Quarantine(ArchiveDirectory.of(settings), settings, self.totals)
        self.framer = Framer(rules.checksums)
        self.stations = mock.Mock()
        self.pipeline = Pipeline(
            settings, self.totals, quarantine, rules, self.stations, self, lambda: self.arrival.timestamp()
        )

    def process(self, *frames, arrival=wire.NOON, room=10**9):
        self.parcels.clear()
        self.arrival, self.room_bytes = arrival, room
        self.framer.feed(TCP, b"".join(frames))
        self.pipeline.run(self.framer, 0)
        self.pipeline.report()
        return self.parcels


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


@pytest.mark.parametrize(
    ("lead", "own_day"),
    [
        (timedelta(minutes=10), True),
        (timedelta(minutes=10, seconds=1), False),
        (timedelta(days=-7), True),
        (timedelta(days=-7, seconds=-1), False),
        (timedelta(weeks=-1024), False),
    ],
)
def test_frame_goes_to_its_own_day_only_inside_the_window(bench, lead, own_day):
    arrival = wire.NOON.replace(hour=23, minute=55)
    parcels = bench.process(wire.stroke(1, arrival + lead), arrival=arrival)
    assert [parcel.day for parcel in parcels] == [(arrival + lead).date() if own_day else JULY_1]
    assert bool(bench.totals.frames_clock_off) is not own_day


def test_by_arrival_every_frame_goes_to_the_arrival_day(tmp_path):
    parcels = (bench := Bench(tmp_path, "arrival")).process(wire.stroke(1, wire.NOON - timedelta(days=1)))
    assert ([parcel.day for parcel in parcels], bench.totals.frames_clock_off) == ([JULY_1], 0)


def test_second_60_before_midnight_stays_in_its_day(bench):
    assert bench.process(wire.status((2026, 6, 30, 23, 59, 60)))[0].day == date(2026, 6, 30)


def test_only_identical_frames_are_duplicates(bench):
    (one, two), swapped = wire.strokes([1, 2]), wire.stroke(1, order=">")
    assert bench.process(one, one, two)[0].data == one + two
    assert bench.process(two, swapped)[0].data == swapped
    assert (bench.totals.frames_duplicate, bench.totals.bytes_duplicate) == (2, 176)


def test_dropped_frame_is_not_a_duplicate_when_it_comes_again(bench):
    one, two = wire.strokes([1, 2])
    assert bench.process(one, two, room=100)[0].data == one
    assert bench.process(one, two)[0].data == two
    assert (bench.totals.frames_dropped, bench.totals.frames_duplicate) == (1, 1)


def test_unreadable_field_is_archived_and_flagged(bench):
    frames = [wire.status(work=b"??"), wire.stroke(subsecond=b"garbage")]
    assert [parcel.data for parcel in bench.process(*frames)] == frames
    assert bench.totals.frames_unreadable == 2


def test_frames_are_filed_at_once_and_only_a_few_wait_to_be_reported(bench):
    for frame in (frames := wire.strokes(range(200))):
        bench.framer.feed(TCP, frame)
        bench.pipeline.run(bench.framer, 0)
        assert bench.parcels[-1].data == frame
        assert len(bench.parcels) - bench.stations.observe.call_count <= 64
    bench.pipeline.report()
    assert [call.args[0][0].frames.rows.tobytes() for call in bench.stations.observe.call_args_list] == frames


@given(data=STREAMS, cuts=CUTS, room=st.integers(0, 400))
def test_account_balances_after_every_batch(tmp_path, data, cuts, room):
    bench, received, archived = Bench(tmp_path), 0, 0
    for chunk in chunked(data + data, cuts):
        received += len(chunk)
        archived += sum(len(parcel.data) for parcel in bench.process(chunk, room=room))
        lost = bench.totals.bytes_duplicate + bench.totals.bytes_rejected + bench.totals.bytes_dropped
        assert received == archived + lost + bench.framer.pending_bytes
