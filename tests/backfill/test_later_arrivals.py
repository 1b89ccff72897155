"""Frames that arrive for a day that was merged into, or that has gone."""

import gzip
import shutil
from datetime import timedelta

import pytest

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.backfill.merge import merge
from lls_ingest.ingest.days import DayRule
from tests.support import wire
from tests.support.in_process import running
from tests.support.waiting import until

YESTERDAY = wire.NOON - timedelta(days=1)


@pytest.mark.parametrize(
    ("day_by", "search_files", "filed_days_ago"),
    [("observation", False, 1), ("arrival", False, 1), ("arrival", True, 400)],
)
async def test_frames_that_were_merged_in_and_then_arrive_are_stored_once(
    tmp_path, day_by, search_files, filed_days_ago
):
    frames, source = (
        wire.strokes(range(5), YESTERDAY),
        tmp_path / wire.flash_file(wire.NOON - timedelta(days=filed_days_ago)),
    )
    source.write_bytes(b"".join(frames[:3]))
    settings = {"archive": {"day_by": day_by}, "frames": {"search_files": search_files}}
    async with running(tmp_path / "data", wire.NOON, **settings) as daemon:
        await daemon.deliver(wire.stroke(9))
        merge([source], ArchiveDirectory(daemon.data, "BABJ"), "any", DayRule(day_by, 7), lambda _: None)
        await daemon.deliver(*frames)
    assert sorted(wire.split(daemon.archived())) == sorted([*frames, wire.stroke(9)])
    assert daemon.events("stopped")[0]["frames_duplicate"] == 3


async def test_frames_of_a_compressed_day_are_not_stored_again(tmp_path):
    frames = wire.strokes([1, 2, 3], YESTERDAY)
    (tmp_path / f"{wire.flash_file(YESTERDAY)}.gz").write_bytes(gzip.compress(b"".join(frames[:2])))
    async with running(tmp_path, wire.NOON) as daemon:
        await daemon.deliver(*frames)
    assert (tmp_path / wire.flash_file(YESTERDAY)).read_bytes() == frames[2]


@pytest.mark.parametrize("fate", ["compressed", "moved with its manifest"])
async def test_late_frames_for_a_day_that_has_gone_are_announced(tmp_path, fate):
    (path := tmp_path / wire.flash_file(YESTERDAY)).write_bytes(wire.stroke(1, YESTERDAY) + wire.stroke(2, YESTERDAY))
    async with running(tmp_path, wire.NOON) as daemon:
        (closed,) = await until(lambda: daemon.events("day_closed"))
    if fate == "compressed":
        path.with_suffix(".bin.gz").write_bytes(gzip.compress(path.read_bytes()))
    else:
        shutil.rmtree(tmp_path / "manifests")
    path.unlink()
    async with running(tmp_path, wire.NOON) as daemon:
        await daemon.deliver(wire.stroke(3, YESTERDAY))
        (again,) = await until(lambda: daemon.events("day_closed"))
    assert [event["file"] for event in daemon.events("day_begun_again")] == [str(path)]
    assert [(file["frames"], file["begun_again"]) for file in closed["files"] + again["files"]] == [
        (2, False),
        (1, True),
    ]
    assert again["renewed"]
