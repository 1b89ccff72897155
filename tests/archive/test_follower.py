import os
import zlib
from datetime import timedelta
from itertools import islice

import pytest

from lls_ingest import ArchiveFollower
from tests.support import wire
from tests.support.waiting import wait_until


class Bench:
    def __init__(self, root):
        self.root = root

    def path(self, day=0):
        return self.root / wire.flash_file(wire.NOON + timedelta(days=day))

    def append(self, serials, day=0):
        with self.path(day).open("ab") as file:
            file.write(serials if isinstance(serials, bytes) else b"".join(wire.strokes(serials)))

    def follower(self, day=0, **options):
        return ArchiveFollower(
            self.root, self.root / "state" / "position", clock=(wire.NOON + timedelta(days=day)).timestamp, **options
        )


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def drain(follower, max_frames=4096):
    follower.rewind()
    serials = []
    while delivery := follower.poll(max_frames):
        serials += [record.subsecond_100ns for record in delivery.records()]
        follower.commit(delivery)
    return serials


def test_new_reader_starts_today_and_goes_on_over_midnight_late_frames_and_restarts(bench):
    bench.append([1, 2], day=-1)
    bench.append([3])
    with bench.follower() as follower:
        assert (follower.lag_frames(), drain(follower), follower.lag_frames()) == (1, [3], 0)
        bench.append([4], day=1)
        bench.append([5], day=-1)
        bench.append([6], day=-5)
        assert drain(follower) == [6, 5, 4]
    bench.append([7])
    bench.append([8], day=3)
    assert drain(bench.follower(day=9)) == [7, 8]


def test_what_was_not_committed_comes_again(bench):
    bench.append(range(5))
    with bench.follower() as follower:
        assert [len(delivery) for delivery in islice(follower, 1)] == [5]
    with bench.follower() as follower:
        follower.commit(follower.poll(2))
        assert len(follower.poll(2)) == 2
    assert drain(bench.follower()) == [2, 3, 4]


def test_half_a_frame_waits_and_damage_in_the_middle_is_stepped_over(bench):
    follower = bench.follower()
    bench.append(wire.stroke(1) + wire.stroke(2)[:40])
    assert drain(follower) == [1]
    bench.append(wire.stroke(2)[40:] + bytes(1000))
    assert drain(follower, 2) == [2]
    bench.append([3])
    assert drain(follower, 2) == [3]


@pytest.mark.parametrize("regrown", [0, 10, 50])
def test_tail_lost_in_a_power_cut_and_written_over_loses_no_new_frame(bench, regrown):
    bench.append(range(10_000))
    with bench.follower() as follower:
        drain(follower, 500)
    os.truncate(bench.path(), 88 * 9990)
    bench.append(range(20_000, 20_000 + regrown))
    follower = bench.follower()
    serials = drain(follower)
    bench.append([30_000])
    serials += drain(follower)
    assert serials[-regrown - 1 :] == [*range(20_000, 20_000 + regrown), 30_000]
    assert serials[0] > 9990 - 4000


def test_file_replaced_by_a_merge_is_read_again_whole(bench):
    bench.append([1, 5, 9])
    follower = bench.follower()
    drain(follower)
    (bench.root / "new").write_bytes(b"".join(wire.strokes([1, 2, 9])))
    (bench.root / "new").replace(bench.path())
    assert drain(follower) == [1, 2, 9]


def test_position_stays_small_and_leaves_no_unsent_day_behind(bench):
    follower = bench.follower(look_back_days=3)
    for day in range(20):
        bench.append([day], day=day)
    assert drain(follower) == list(range(20))
    bench.append([20], day=20)
    assert drain(follower) == [20]
    follower.close()
    assert (bench.root / "state" / "position").read_text().count("UPAR") == 4


def test_late_frame_in_a_quiet_old_file_is_noticed_without_a_rewind(bench):
    for day in range(-7, 1):
        bench.append([0], day=day)
    follower = bench.follower()
    drain(follower)
    bench.append([1], day=-7)
    assert wait_until(follower.poll).file.day == wire.NOON.date() - timedelta(days=7)


def test_version_1_of_the_position_is_read_and_a_damaged_one_is_an_error(bench):
    bench.append([1, 2])
    (bench.root / "state").mkdir()
    place = f'{{"inode":{bench.path().stat().st_ino},"marks":[[88,{zlib.crc32(wire.stroke(1)[-64:])}]]}}'
    text = f'{{"version":1,"first_day":"2026-06-01","files":{{"{wire.flash_file()}":{place}}}}}'
    (bench.root / "state" / "position").write_text(text)
    assert drain(bench.follower()) == [2]
    (bench.root / "state" / "position").write_text(text[:20])
    with pytest.raises(ValueError, match="is not a reader's position"):
        bench.follower()
