import numpy as np
import pytest

from lls_ingest import FrameError, FrameKind, Reason, read_array, read_records
from tests.support import wire


@pytest.fixture
def path(tmp_path):
    return tmp_path / wire.flash_file()


def test_records_come_in_order_across_blocks_and_byte_orders(path):
    path.write_bytes(b"".join(wire.stroke(n, order="<>"[n % 2]) for n in range(13_000)))
    assert [stroke.subsecond_100ns for stroke in read_records(str(path))] == list(range(13_000))


def test_array_has_utc_times_and_marks_missing_values(path):
    path.write_bytes(wire.stroke(1234567, order=">") + wire.stroke(kind=999999, subsecond=b"///////"))
    strokes = read_array(path)
    assert strokes["time_utc"].astype(str).tolist() == [
        "2026-07-01T04:00:00.123456700",
        "2026-07-01T04:00:00.000000000",
    ]
    assert strokes[["subsecond_100ns", "stroke_type", "peak_time_100ns"]].tolist() == [
        (1234567, 2, 42),
        (-1, -1, 42),
    ]
    assert np.isnan(strokes["reserved_1"]).all()


def test_damage_is_raised_with_its_offset_after_the_records_before_it(path):
    good = b"".join(wire.strokes(range(12_000)))
    path.write_bytes(good + wire.stroke()[:30] + wire.stroke(7))
    records = []
    with pytest.raises(FrameError, match=f"offset {len(good)}: the frame is cut short") as damage:
        records.extend(read_records(path))
    assert (len(records), damage.value.reason, damage.value.offset) == (12_000, Reason.CUT, len(good))
    with pytest.raises(FrameError):
        read_array(path)
    assert len(read_array(path, skip_damage=True)) == len(list(read_records(path, skip_damage=True))) == 12_001


def test_checksum_is_checked_only_when_a_rule_is_named(path):
    path.write_bytes(wire.stroke(1) + wire.stroke(2, rule="xor8:2"))
    assert len(read_array(path)) == 2
    with pytest.raises(FrameError, match="offset 88"):
        read_array(path, checksum="sum8:0")


def test_mixed_file_gives_records_in_order_and_an_array_of_the_chosen_kind(path):
    path.write_bytes(wire.stroke(1) + wire.status() + wire.stroke(2))
    assert [record.kind for record in read_records(path)] == [1, 0, 1]
    assert read_array(path, kind=FrameKind.STATUS)["work_status"].tolist() == [10]
    with pytest.raises(ValueError, match="choose with kind="):
        read_array(path)


def test_empty_file_gives_an_empty_array_of_its_kind(tmp_path):
    (tmp_path / wire.status_file()).touch()
    assert read_array(tmp_path / wire.status_file())["dop"].shape == (0,)
