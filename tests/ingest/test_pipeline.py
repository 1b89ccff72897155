from datetime import date, timedelta
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lls_ingest.formats.layout import STROKE
from lls_ingest.ingest import duplicates
from lls_ingest.ingest.days import DayRule
from lls_ingest.ingest.duplicates import DuplicateWindow
from lls_ingest.receiving.pipeline import Pipeline
from tests.support import wire
from tests.support.strategies import CUTS, STREAMS
from tests.support.streams import TCP, chunked, new_framer

JULY_1 = date(2026, 7, 1)


def new_pipeline(day_by="observation"):
    return Pipeline(DayRule(day_by, late_days=7), DuplicateWindow())


def process(pipeline, *frames, arrival=wire.NOON, room=10**9):
    framer = new_framer()
    framer.feed(TCP, b"".join(frames))
    return pipeline.process(framer.take(0), arrival.timestamp(), room)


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
def test_frame_goes_to_its_own_day_only_inside_the_window(lead, own_day):
    arrival = wire.NOON.replace(hour=23, minute=55)
    outcome = process(new_pipeline(), wire.stroke(1, arrival + lead), arrival=arrival)
    assert [parcel.day for parcel in outcome.parcels] == [(arrival + lead).date() if own_day else JULY_1]
    assert bool(outcome.clock_off) is not own_day


def test_by_arrival_every_frame_goes_to_the_arrival_day():
    outcome = process(new_pipeline("arrival"), wire.stroke(1, wire.NOON - timedelta(days=1)))
    assert ([parcel.day for parcel in outcome.parcels], outcome.clock_off) == ([JULY_1], [])


def test_second_60_before_midnight_stays_in_its_day():
    outcome = process(new_pipeline(), wire.status((2026, 6, 30, 23, 59, 60)))
    assert outcome.parcels[0].day == date(2026, 6, 30)


def test_only_identical_frames_are_duplicates():
    pipeline, (one, two) = new_pipeline(), wire.strokes([1, 2])
    swapped = wire.stroke(1, order=">")
    assert process(pipeline, one, one, two).parcels[0].data == one + two
    assert process(pipeline, two, swapped).parcels[0].data == swapped
    assert (pipeline.counts.frames_duplicate, pipeline.counts.bytes_duplicate) == (2, 176)


def test_dropped_frame_is_not_a_duplicate_when_it_comes_again():
    pipeline, (one, two) = new_pipeline(), wire.strokes([1, 2])
    assert process(pipeline, one, two, room=100).parcels[0].data == one
    assert process(pipeline, one, two).parcels[0].data == two
    assert (pipeline.counts.frames_dropped, pipeline.counts.frames_duplicate) == (1, 1)


def test_unreadable_field_is_archived_and_flagged():
    pipeline, frames = new_pipeline(), [wire.status(work=b"??"), wire.stroke(subsecond=b"garbage")]
    assert [parcel.data for parcel in process(pipeline, *frames).parcels] == frames
    assert pipeline.counts.frames_unreadable == 2


def test_window_always_knows_the_latest_frames_and_forgets_old_ones():
    window, rows = DuplicateWindow(size=50), STROKE.rows(b"".join(wire.strokes(range(400))))
    for at in range(0, 400, 8):
        assert window.admit(rows[at : at + 8]).all()
        assert not window.admit(rows[max(0, at + 8 - 50) : at + 8]).any()
    assert window.admit(rows[:8]).all()


@pytest.mark.parametrize("weights", [1, 0], ids=["hashed", "all in one bucket"])
@given(batches=st.lists(st.tuples(st.lists(st.integers(0, 60), max_size=40), st.integers(0, 50)), max_size=12))
def test_window_agrees_with_a_plain_list(weights, batches):
    window, known = DuplicateWindow(size=20), []
    with mock.patch.object(duplicates, "_WEIGHTS", duplicates._WEIGHTS * weights):
        for serials, most in batches:
            is_new = window.admit(STROKE.rows(b"".join(wire.strokes(serials))), most)
            for serial, new in zip(serials, is_new, strict=True):
                if serial in known[-20:]:
                    assert not new
                elif new:
                    known += [serial] * ((most := most - 1) >= 0)
                else:
                    assert serial in known or most <= 0


@given(STREAMS, CUTS, st.integers(0, 400))
def test_account_balances_after_every_batch(data, cuts, room):
    framer, pipeline = new_framer(), new_pipeline()
    received = archived = 0
    for chunk in chunked(data + data, cuts):
        framer.feed(TCP, chunk)
        received += len(chunk)
        archived += sum(len(each.data) for each in pipeline.process(framer.take(0), 0, room).parcels)
        counts = pipeline.counts
        lost = counts.bytes_duplicate + counts.bytes_rejected + counts.bytes_dropped
        assert received == archived + lost + framer.pending_bytes
