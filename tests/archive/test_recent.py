import os
from datetime import timedelta

import pytest

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.last_written import LastWritten
from lls_ingest.archive.recent import RecentFrames
from tests.support import wire

TODAY, YESTERDAY = wire.flash_file(), wire.flash_file(wire.NOON - timedelta(days=1))


@pytest.fixture
def directory(tmp_path):
    return ArchiveDirectory(tmp_path, "BABJ")


def append(directory, recent, name, serials):
    for serial in serials:
        with (directory.root / name).open("ab") as file:
            recent.before_append(directory.root / name, file.tell())
            file.write(wire.stroke(serial))
            recent.count(1)
        os.utime(directory.root / name, (serial, serial))


def recall(directory, recent=None):
    blocks = (recent or RecentFrames(directory, 20)).load(LastWritten(directory).files())
    return {int(row[15:22].tobytes()) for rows in blocks for row in rows}


def test_late_frame_in_a_long_old_file_does_not_crowd_out_the_latest(directory):
    recent = RecentFrames(directory, 20)
    append(directory, recent, YESTERDAY, range(100))
    append(directory, recent, TODAY, range(100, 205))
    append(directory, recent, YESTERDAY, [205])
    assert set(range(186, 206)) <= recall(directory) <= set(range(166, 206))


def test_window_stays_whole_and_bounded_over_many_restarts(directory):
    for start in range(0, 140, 7):
        recent = RecentFrames(directory, 20)
        assert set(range(max(0, start - 20), start)) <= recall(directory, recent) <= set(range(start - 40, start))
        append(directory, recent, (TODAY, YESTERDAY)[start % 2], range(start, start + 7))


@pytest.mark.parametrize("state", ["", "{", '{"version": 99}', '{"newer": {"gone.bin": 88}}'])
def test_without_usable_marks_the_newest_files_ends_stand_in(directory, state):
    recent = RecentFrames(directory, 20)
    append(directory, recent, YESTERDAY, range(50))
    append(directory, recent, TODAY, range(50, 55))
    (directory.state / "recent.json").write_text(state)
    assert recall(directory) == set(range(35, 55))


def test_version_1_of_the_marks_is_read(directory):
    append(directory, RecentFrames(directory, 20), TODAY, range(50))
    marks = f'{{"version":1,"older":{{"{TODAY}":880}},"newer":{{"{TODAY}":3520}}}}'
    (directory.state / "recent.json").write_text(marks)
    assert recall(directory) == set(range(10, 50))


def test_files_of_another_centre_or_extension_are_not_ours(directory):
    for name in (TODAY.replace("BABJ", "BCWH"), TODAY.replace(".bin", "_B.bin"), "UPAR-LLS-other.bin"):
        (directory.root / name).write_bytes(wire.stroke(1))
    assert recall(directory) == set()
