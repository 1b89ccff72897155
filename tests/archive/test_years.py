"""No work opens more files, or lists the archive more often, for the days that it does not touch."""

import builtins
import gzip
import io
import os
import time
from collections import Counter
from datetime import timedelta
from pathlib import Path
from unittest import mock

import pytest

from lls_ingest import ArchiveFollower, DailyFileName, FrameKind, MetadataFileName
from lls_ingest.archive.closing.closer import DayCloser
from lls_ingest.archive.closing.manifests import manifest_path
from lls_ingest.archive.directory import ArchiveDirectory, _file_named
from lls_ingest.archive.reading import watch
from lls_ingest.archive.reading.days import day_frames, passed_over
from lls_ingest.archive.recent import RecentFrames
from lls_ingest.archive.searching.index import ArchiveIndex
from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.forwarding.source import Source
from lls_ingest.ingest.days import Parcel
from lls_ingest.metadata.keeper import MetadataKeeper
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.reports.availability import Survey, files_for
from lls_ingest.settings.model import Archive, Settings, Stations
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
    source = Source("relay", Settings.model_validate({"archive": {"directory": directory.root}}))
    with mock.patch.object(watch, "_DISCOVERED_DAYS_PER_S", 1e-9):  # The rest comes with time.
        assert source.follower().poll().data == wire.stroke(0, TODAY)
    source.close()


def following(directory):
    with ArchiveFollower(directory.root, directory.state / "position.json", centre="BABJ") as follower:
        assert follower.poll().data == wire.stroke(0, TODAY)


def first_metadata_round(directory):
    keeper = MetadataKeeper(directory, Stations())
    assert len(keeper.stations()) == 2
    keeper.tend(TODAY)


def past_day(directory):
    assert MetadataStore(directory, "50000").stations_during(YESTERDAY, YESTERDAY).stations()
    assert sum(map(len, day_frames(directory, FrameKind.STATUS, YESTERDAY, pytest.fail))) == 1


def report(directory):
    first = YESTERDAY - timedelta(29)
    survey = Survey("BABJ", first, YESTERDAY, 30, time.time())
    survey.register(MetadataStore(directory), ())
    assert len(survey.read(files_for(directory, first, YESTERDAY), lambda _: None).stations) == 2
    assert not passed_over(directory, first, YESTERDAY)


LOOK_AT_EVERY_FILE = (first_search, following)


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


@pytest.mark.parametrize(
    "work", [start, first_closing, first_search, catching_up, following, first_metadata_round, past_day, report]
)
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


def test_target_gets_what_any_day_gained_while_it_was_down_behind_the_latest_days(tmp_path):
    archive_of(tmp_path, 200)
    settings = Settings.model_validate({"archive": {"directory": tmp_path}})
    Source("relay", settings).follower().close()
    gained = [wire.stroke(ago, TODAY - timedelta(ago)) for ago in (200, 150, 100, 300)]
    grown, packed, replaced, new = (tmp_path / wire.flash_file(TODAY - timedelta(ago)) for ago in (200, 150, 100, 300))
    grown.write_bytes(grown.read_bytes() + gained[0] + gained[0][:40])
    packed.with_suffix(".bin.gz").write_bytes(gzip.compress(packed.read_bytes() + gained[1]))
    packed.unlink()
    replaced.write_bytes(gained[2])
    new.write_bytes(gained[3])
    with mock.patch.object(watch, "_DISCOVERED_DAYS_PER_S", 1e-9):
        follower = Source("relay", settings).follower()
        assert (follower.poll().data, follower.poll()) == (wire.stroke(0, TODAY), None)
    with follower:
        assert sorted(wait_until(follower.poll).data for _ in gained) == sorted(gained)
        assert follower.poll() is None


def test_gradual_watch_finds_a_day_that_the_daemon_writes_to_at_once_and_the_rest_with_time(tmp_path):
    directory, now = archive_of(tmp_path, 20), [0]
    gradual = watch.ArchiveWatch(tmp_path, "BABJ", 1, lambda: now[0], is_gradual=True)
    assert (len(gradual.changes()), gradual.discover()) == (3, [])
    RecentFrames(directory).before_append(tmp_path / wire.flash_file(old := TODAY - timedelta(15)), 88)
    gradual.hurry("a new file")
    assert (gradual.changes(), gradual.discover()) == ([], [wire.flash_file(old), wire.status_file(old)])
    now[0] = 1
    assert (len(gradual.discover()), len(gradual.files), gradual.undiscovered) == (36, 41, {})


def test_watch_takes_only_files_with_a_daily_files_name(tmp_path):
    good = wire.flash_file(TODAY)
    for name in (good, f"{good}.gz", f"{good}.old", good.replace(f"{TODAY:%m%d}.", "0231.")):
        (tmp_path / name).touch()
    (tmp_path / wire.status_file(TODAY)).mkdir()
    assert watch.ArchiveWatch(tmp_path, None, 1).changes() == [good, f"{good}.gz"]
