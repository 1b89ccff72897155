"""A start finds the files that were written last, however old their dates are."""

import json
import os
from datetime import timedelta

import pytest

from lls_ingest import FrameKind
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.last_written import LastWritten
from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.ingest.days import Parcel
from lls_ingest.settings.model import Settings
from tests.support import wire
from tests.support.syncs import record_syncs
from tests.support.waiting import PATIENCE_S, wait_until
from tests.support.years import fill_archive

LONG_AGO = wire.now() - timedelta(100)
FRAME = wire.stroke(7, LONG_AGO)


def start(directory):
    """The files, and the frames for the duplicate window."""
    files = DailyFiles(directory, Settings())
    files.repair()
    return files, b"".join(rows.tobytes() for rows in files.recent_frames())


@pytest.fixture
def directory(tmp_path):
    """After a clean stop."""
    fill_archive(tmp_path, 110, stations=0)
    start(directory := ArchiveDirectory(tmp_path, "BABJ"))[0].close(0)
    wait_until(lambda: (note := directory.state / "last-written.json").exists() and note.stat().st_size)
    return directory


def test_window_is_refilled_from_an_old_date_even_if_its_mark_is_lost(directory):
    files, _ = start(directory)
    files.writer.start()
    files.append(Parcel(FrameKind.STROKE, LONG_AGO.date(), FRAME))
    assert not files.close(PATIENCE_S)
    files.unlock()
    (directory.state / "recent.json").unlink()
    assert FRAME in start(directory)[1]


def test_old_date_is_repaired_and_recalled_after_a_power_cut_that_took_its_mark(directory, monkeypatch):
    synced = record_syncs(monkeypatch)
    start(directory)
    assert directory.state in synced
    (path := directory.root / wire.flash_file(LONG_AGO)).write_bytes(FRAME + FRAME[:40])
    assert FRAME in start(directory)[1]
    assert path.read_bytes() == FRAME


def test_stop_that_could_not_store_everything_leaves_no_note(directory):
    files, _ = start(directory)
    files.append(Parcel(FrameKind.STROKE, LONG_AGO.date(), FRAME))
    assert files.close(0)
    assert not (directory.state / "last-written.json").exists()


def test_stop_does_not_wait_for_a_note_that_hangs(directory):
    files, _ = start(directory)
    os.mkfifo(note := directory.state / "last-written.json")
    assert not files.close(0)
    assert json.loads(note.read_bytes())["files"]


def test_file_that_was_put_in_since_the_stop_is_found(directory):
    stopped_ns, path = directory.root.stat().st_ctime_ns, directory.root / wire.flash_file(LONG_AGO - timedelta(900))
    path.write_bytes(FRAME)
    wait_until(lambda: os.utime(directory.root) or directory.root.stat().st_ctime_ns != stopped_ns)
    assert FRAME in start(directory)[1]


@pytest.mark.parametrize(("version", "is_trusted"), [(1, True), (99, False)])
def test_version_1_of_the_note_is_read_and_no_other_is_trusted(directory, version, is_trusted):
    noted, other = (directory.root / wire.flash_file(LONG_AGO - timedelta(ago)) for ago in (0, 1))
    os.utime(noted)
    os.utime(other)
    subject = ["BABJ", "", directory.root.stat().st_ino, directory.root.stat().st_ctime_ns]
    note = {"version": version, "subject": subject, "files": [noted.name, "../elsewhere"]}
    (directory.state / "last-written.json").write_text(json.dumps(note))
    found = [file.path for file in LastWritten(directory).files()]
    assert (noted in found, other in found) == (True, not is_trusted)
