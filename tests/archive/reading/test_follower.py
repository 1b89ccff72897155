import os
import shutil
import zlib
from datetime import timedelta
from itertools import count, islice
from unittest import mock

import pytest

from lls_ingest import ArchiveFollower
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.reading.place import Mark, Place
from lls_ingest.archive.reading.position import PositionFile, read_position
from lls_ingest.archive.reading.watch import ArchiveWatch
from lls_ingest.backfill.merge import merge
from lls_ingest.ingest.days import DayRule
from lls_ingest.storage.name_log import rewritten_files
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


@pytest.mark.parametrize("set_up_on", [0, 365, -3650])
def test_whatever_is_appended_comes_whatever_its_date_and_the_clock(bench, set_up_on):
    bench.append([1], day=-4000)
    bench.follower(day=set_up_on).close()
    for serial, day in enumerate((-4000, -3900, 0, 9000), 2):
        bench.append([serial], day=day)
    assert drain(bench.follower()) == [2, 3, 4, 5]


@pytest.mark.parametrize("copy", [shutil.copy2, shutil.copyfile])
def test_copied_archive_goes_on_where_it_was(tmp_path, copy):
    (bench := Bench(tmp_path / "old")).root.mkdir()
    bench.append([1], day=-100)
    bench.append([2])
    with bench.follower() as follower:
        assert drain(follower) == [2]
    bench = Bench(shutil.copytree(bench.root, tmp_path / "new", copy_function=copy))
    bench.append([3], day=-100)
    bench.append([4])
    assert drain(bench.follower()) == [3, 4]


def test_file_that_is_moved_away_and_back_is_not_repeated_and_another_under_its_name_is_read_whole(bench):
    bench.append([1, 2], day=-100)
    follower = bench.follower()
    away = bench.path(-100).rename(bench.root / "away")
    assert drain(follower) == []
    away.rename(bench.path(-100))
    assert drain(follower) == []
    bench.path(-100).write_bytes(b"".join(wire.strokes([3, 4, 5])))
    assert drain(follower) == [3, 4, 5]


def test_merge_that_changes_only_the_start_of_what_was_read_is_not_missed(bench):
    bench.append([2000, *range(10, 200)])
    with bench.follower() as follower:
        drain(follower)
    (bench.root / "more").write_bytes(wire.stroke(1))
    merge([bench.root / "more"], ArchiveDirectory(bench.root, "BABJ"), "any", DayRule("observation", 7), lambda _: None)
    assert drain(bench.follower()) == [1, *range(10, 200), 2000]


def test_look_and_save_cost_no_more_in_ten_years_of_files(bench, monkeypatch):
    for day in range(-3650, 1):
        bench.append([0], day=day)
    now, position, calls, stat = [0.0], bench.root / "state" / "position", [], os.stat
    watch = ArchiveWatch(bench.root, None, 31, lambda: now[0])
    follower = bench.follower()
    size = position.stat().st_size
    drain(follower)
    follower.close()
    assert position.stat().st_size - size < size / 4
    for now[0] in (0, 100):
        watch.changes()
    bench.append([1], day=-100)
    monkeypatch.setattr(os, "stat", lambda *arguments, **more: (calls.append(1), stat(*arguments, **more))[1])
    assert [name for now[0] in range(200, 215) for name in watch.changes()] == [bench.path(-100).name]
    assert len(calls) < 15 * 350


def test_torn_end_of_the_position_repeats_and_skips_nothing(bench):
    with bench.follower() as follower:
        for serial in (1, 2):
            bench.append([serial])
            drain(follower)
            follower.close()
    position = bench.root / "state" / "position"
    position.write_bytes(position.read_bytes()[:-9])
    with bench.follower() as follower:
        assert drain(follower) == [2]
    assert drain(bench.follower()) == []


def test_version_2_of_the_position_is_read(bench):
    bench.append([1, 2, 3])
    (bench.root / "state").mkdir()
    places = [f"[[[{88 * serial},{zlib.crc32(wire.stroke(serial))},88]],0]" for serial in (1, 2)]
    lines = [f'{{"version":2,"files":{{"{wire.flash_file()}":{place}}}}}\n' for place in places]
    (bench.root / "state" / "position").write_text("".join(lines))
    assert drain(bench.follower()) == [3]


@pytest.mark.parametrize(("first_day", "expected"), [("2026-06-28", [2]), ("2027-06-01", [1, 2])])
def test_version_1_is_done_with_days_before_its_first_unless_that_is_in_the_future(bench, first_day, expected):
    for serial, day in enumerate((-99, -9, -1)):
        bench.append([serial], day=day)
    (bench.root / "state").mkdir()
    (bench.root / "state" / "position").write_text(f'{{"version":1,"first_day":"{first_day}","files":{{}}}}')
    assert drain(bench.follower()) == expected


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


def test_old_file_replaced_by_one_of_the_same_size_while_the_reader_was_down_is_read(bench):
    for day in range(-4, 0):
        bench.append([0], day=day)
    bench.follower(look_back_days=0).close()
    bench.path(-4).write_bytes(wire.stroke(1))
    assert drain(bench.follower(look_back_days=0)) == [1]


def test_place_goes_on_however_many_marks_it_has_left_behind(bench):
    bench.path().write_bytes(bytes(2**22))
    place = Place()
    with bench.path().open("rb") as file:
        for offset in range(2**18, 2**22, 2**18):
            assert (place := place.advanced(file.fileno(), offset)).offset == offset


def test_position_is_written_anew_after_a_save_that_failed(tmp_path, monkeypatch):
    path, places = tmp_path / "position", {"name": Place((Mark(88),))}
    file = PositionFile(path)
    file.save({}, set())
    with monkeypatch.context() as patch:
        patch.setattr(os, "fdatasync", mock.Mock(side_effect=OSError("the disk fails")))
        with pytest.raises(OSError, match="the disk fails"):
            file.save(places, {"name"})
    os.truncate(path, path.stat().st_size - 5)
    file.save(places, {"name"})
    assert read_position(path).places == places


def test_watch_misses_no_file_in_later_rounds_nor_one_made_within_a_tick_of_the_last(bench):
    for day in range(-9, 0):
        bench.append([0], day=day)
    now, before = [0], bench.root.stat()
    watch = ArchiveWatch(bench.root, None, 0, lambda: now[0])
    watch.changes()
    watch.hurry("a new file")
    watch.changes()
    bench.append([0])
    os.utime(bench.root, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert [name for now[0] in range(1, 5) for name in watch.changes()] == [bench.path().name]
    bench.append([1], day=-9)
    assert [name for now[0] in range(5, 9) for name in watch.changes()] == [bench.path(-9).name]


def test_hurried_watch_sees_a_new_file_even_after_a_slow_listing(bench):
    watch = ArchiveWatch(bench.root, None, 0, count(step=0.1).__next__)
    watch.changes()
    bench.append([0])
    watch.hurry()
    assert watch.changes() == [bench.path().name]


def test_watch_names_a_quiet_file_at_once_when_hurried_or_told_of_a_merge(bench):
    for day in range(-9, 0):
        bench.append([0], day=day)
    watch = ArchiveWatch(bench.root, None, 0, lambda: 0)
    for _ in range(2):
        watch.changes()
    bench.append([1], day=-9)
    watch.hurry(bench.path(-9).name)
    assert watch.changes() == [bench.path(-9).name]
    rewritten_files(bench.root).add(bench.path(-8).name)
    assert watch.changes() == [bench.path(-8).name]


def test_commit_covers_no_later_delivery_and_rewind_brings_that_again(bench):
    bench.append([1, 2])
    follower = bench.follower()
    first, _ = follower.poll(1), follower.poll(1)
    follower.commit(first)
    assert drain(follower) == [2]


def test_frame_that_is_half_written_to_an_earlier_day_at_the_first_start_comes(bench):
    bench.append(wire.stroke(1) + wire.stroke(2)[:40], day=-1)
    follower = bench.follower()
    bench.append(wire.stroke(2)[40:], day=-1)
    assert drain(follower) == [2]
