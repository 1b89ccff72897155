"""No work opens more files, or lists the archive more often, for the days that it does not touch."""

import builtins
import io
import os
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path

import pytest

from lls_ingest import ArchiveFollower, DailyFileName, FrameKind, MetadataFileName
from lls_ingest.archive.closing.closer import DayCloser
from lls_ingest.archive.closing.manifests import manifest_path
from lls_ingest.archive.directory import ArchiveDirectory, _file_named
from lls_ingest.archive.reading.days import day_frames, passed_over
from lls_ingest.archive.searching.index import ArchiveIndex
from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.ingest.days import Parcel
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.reports.availability import Survey, files_for
from lls_ingest.settings.model import Archive, Settings
from lls_ingest.storage.listing import listing_of
from tests.support import wire
from tests.support.waiting import wait_until
from tests.support.years import fill_archive

TODAY = wire.now()
YESTERDAY = TODAY.date() - timedelta(1)


def start(directory):
    files = DailyFiles(directory, Settings())
    files.repair()
    assert list(files.recent_frames())
    assert not files.close(0)


def first_closing(directory):
    DayCloser(directory, Archive()).tend(TODAY.replace(hour=12).timestamp(), [])


def new_ones(directory, *frames):
    return ArchiveIndex(directory).without_known(Parcel(FrameKind.STROKE, TODAY.date(), b"".join(frames))).data


def first_search(directory):
    assert new_ones(directory, wire.stroke(1, TODAY))


def catching_up(directory):
    with ArchiveFollower(directory.root, directory.state / "position.json", centre="BABJ") as follower:
        assert follower.poll().data == wire.stroke(0, TODAY)


def past_day(directory):
    assert MetadataStore(directory, "50000").stations_during(YESTERDAY, YESTERDAY).stations()
    assert sum(map(len, day_frames(directory, FrameKind.STATUS, YESTERDAY, pytest.fail))) == 1


def report(directory):
    first = YESTERDAY - timedelta(29)
    survey = Survey("BABJ", first, YESTERDAY, 30, time.time())
    survey.register(MetadataStore(directory), ())
    assert len(survey.read(files_for(directory, first, YESTERDAY), lambda _: None).stations) == 2
    assert not passed_over(directory, first, YESTERDAY)


LOOK_AT_EVERY_FILE = (first_search, catching_up)


def archive_of(root, days):
    fill_archive(root, days, stations=2)
    (root / wire.flash_file(TODAY)).write_bytes(wire.stroke(0, TODAY))
    return ArchiveDirectory(root, "BABJ")


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    """Each has more files than any step takes in one turn."""
    return [archive_of(tmp_path_factory.mktemp("archive"), days) for days in (280, 700)]


def cost_of(work, directory):
    counts = Counter()

    def count(patch, owner, name, counts_for):
        real = getattr(owner, name)

        def counting(first, *others, **options):
            counts[name] += counts_for(str(first))
            return real(first, *others, **options)

        patch.setattr(owner, name, counting)

    work(directory)  # As an earlier run has.
    wait_until(lambda: listing_of(directory.root) is listing_of(directory.root))
    with pytest.MonkeyPatch.context() as patch:
        for owner, name in ((builtins, "open"), (io, "open"), (io, "FileIO"), (os, "open")):
            count(patch, owner, name, lambda path: "UPAR-LLS-" in path)
        count(patch, os, "scandir", lambda path: Path(path) == directory.root)
        count(patch, MetadataFileName, "parse", bool)
        if work not in LOOK_AT_EVERY_FILE:
            count(patch, os, "stat", lambda path: "UPAR-LLS-" in path)
            count(patch, DailyFileName, "parse", bool)
            _file_named.cache_clear()
        work(directory)
    return counts


@pytest.mark.parametrize("work", [start, first_closing, first_search, catching_up, past_day, report])
def test_work_does_not_grow_with_the_archive(archives, work):
    smaller, larger = (cost_of(work, directory) for directory in archives)
    assert smaller["open"] + smaller["FileIO"]
    assert not smaller["scandir"]
    assert larger == smaller


def test_survey_reaches_the_oldest_day_in_turns(tmp_path):
    closer = DayCloser(archive_of(tmp_path, 150), Archive())
    (oldest := manifest_path(tmp_path / wire.flash_file(TODAY - timedelta(150)))).unlink()
    for _ in range(3):
        assert not oldest.exists()
        closer.tend(time.time(), [])
    assert oldest.exists()


def test_strays_are_found_in_a_file_that_had_none_at_the_last_start(tmp_path):
    directory, stray = archive_of(tmp_path, 20), wire.stroke(7, TODAY)
    assert new_ones(directory, stray) == stray
    assert (directory.state / "without-strays.json").exists()
    with (tmp_path / wire.flash_file(TODAY - timedelta(15))).open("ab") as file:
        file.write(stray)
    assert new_ones(directory, stray) == b""
    (directory.state / "without-strays.json").write_text("{")
    assert [new_ones(directory, stray) for _ in range(2)] == [b"", b""]


def test_files_without_strays_of_version_1_are_not_read_again(tmp_path):
    (path := tmp_path / "UPAR-LLS-FlashData_C_BABJ_20200101.bin").write_bytes(stray := wire.stroke(7, TODAY))
    os.utime(path, ns=(5, 5))
    (tmp_path / "state").mkdir()
    saved = b'{"version":1,"files":{"UPAR-LLS-FlashData_C_BABJ_20200101.bin":[88,5,%d]}}' % path.stat().st_ino
    (tmp_path / "state/without-strays.json").write_bytes(saved)
    assert new_ones(ArchiveDirectory(tmp_path, "BABJ"), stray) == stray
