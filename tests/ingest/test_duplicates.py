from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lls_ingest.formats.layout import STATUS, STROKE
from lls_ingest.ingest import duplicates
from lls_ingest.ingest.duplicates import DuplicateWindow
from tests.support import wire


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


@pytest.mark.parametrize("weights", [1, 0], ids=["hashed", "all in one bucket"])
@pytest.mark.parametrize(("first_by", "again_by"), [(1, 1), (1, 5), (5, 1)])
def test_frame_is_known_again_alone_or_in_a_batch_whichever_kind_had_its_slot_before(weights, first_by, again_by):
    window, random = DuplicateWindow(size=20), np.random.default_rng(1)
    with mock.patch.object(duplicates, "_WEIGHTS", duplicates._WEIGHTS * weights):
        for layout in (STROKE, STATUS, STATUS) * 4:
            rows = random.integers(256, size=(20, layout.size), dtype=np.uint8)
            assert all(window.admit(rows[at : at + first_by]).all() for at in range(0, 20, first_by))
            assert not any(window.admit(rows[at : at + again_by]).any() for at in range(0, 20, again_by))
