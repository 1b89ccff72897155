import pytest

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.archive.repair import repair_tail
from tests.support import wire

GOOD = b"".join(wire.strokes(range(5)))
MORE = b"".join(wire.strokes(range(5, 9)))


@pytest.fixture
def repair(tmp_path):
    def repair(content):
        """What is left of the file, or None, and what went to quarantine."""
        path = tmp_path / wire.flash_file()
        path.write_bytes(content)
        repair_tail(DailyFile.at(path), ArchiveDirectory(tmp_path, "BABJ"))
        saved = b"".join(copy.read_bytes() for copy in tmp_path.glob("quarantine/*"))
        return path.read_bytes() if path.exists() else None, saved

    return repair


@pytest.mark.parametrize(
    "tail",
    [MORE[:1], MORE[:87], bytes(4096), bytes(88 * 3), MORE[:40] + bytes(48), bytes(88 * 70_000)],
    ids=["one byte", "no terminator", "zeros", "whole frames of zeros", "zero-filled frame", "long zeros"],
)
def test_damaged_tail_moves_to_quarantine(repair, tail):
    assert repair(GOOD + tail) == (GOOD, tail)


@pytest.mark.parametrize("hole", [MORE[:40], bytes(88 * 2), bytes(4096)], ids=["half", "aligned", "block"])
def test_frames_behind_the_damage_stay(repair, hole):
    assert repair(GOOD + hole + MORE) == (GOOD + MORE, hole + MORE)


def test_frames_under_another_rule_or_with_odd_values_are_not_damage(repair):
    content = GOOD + wire.stroke(9, rule="xor8:3") + wire.with_bad_checksum(wire.stroke(10, kind=9))
    assert repair(content) == (content, b"")


@pytest.mark.parametrize("content", [b"", GOOD[:50]])
def test_file_without_a_frame_is_removed(repair, content):
    assert repair(content) == (None, content)


def test_nothing_is_cut_while_quarantine_cannot_take_it(repair, tmp_path):
    (tmp_path / "quarantine").touch()
    with pytest.raises(FileExistsError):
        repair(GOOD + b"tail")
    assert (tmp_path / wire.flash_file()).read_bytes() == GOOD + b"tail"
