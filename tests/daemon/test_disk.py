"""The real process on disks that crash, fill up, fail and stall."""

import os
import resource
import shutil
import signal
import threading
from pathlib import Path

import pytest

from tests.support import wire
from tests.support.disks import mounted, strace
from tests.support.process import DaemonProcess, run
from tests.support.waiting import wait_until

NOW = wire.now()
FRAMES = wire.strokes(range(30_000), NOW)


def joined(start, stop):
    return b"".join(FRAMES[start:stop])


def limit_file_size(daemon, size):
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def fill_disk(folder):
    with pytest.raises(OSError, match="No space"), (folder / "ballast").open("wb", buffering=0) as ballast:  # noqa: PT012
        while True:
            ballast.write(bytes(4096))
    return folder / "ballast"


def test_kill_9_in_mid_stream_then_a_resend_gives_each_frame_once(daemon):
    for sent in (3_000, 11_000, 23_000):
        before = len(daemon.archived())
        daemon.start().tcp().sendall(joined(0, sent))
        wait_until(lambda: len(daemon.archived()) > before)  # noqa: B023
        daemon.kill()
    daemon.start().tcp().sendall(joined(0, 30_000))
    daemon.wait_for_archive(joined(0, 30_000))


def test_torn_tail_is_repaired_at_the_start_and_its_frame_is_no_duplicate(daemon):
    daemon.data.mkdir()
    (daemon.data / wire.flash_file(NOW)).write_bytes(joined(0, 2) + FRAMES[2][:40] + bytes(48))
    (daemon.data / wire.status_file(NOW)).touch()
    daemon.start()
    assert daemon.files() == {wire.flash_file(NOW): joined(0, 2)}
    assert Path(daemon.events("file_repaired")[0]["copy"]).read_bytes() == FRAMES[2][:40] + bytes(48)
    daemon.udp().send(joined(0, 4))
    daemon.wait_for_archive(joined(0, 4))


def test_write_cut_short_rolls_back_to_a_frame_and_resumes(daemon):
    limit_file_size(daemon.configure(health={"interval_s": 3600}).start(), 88 * 1000 + 50)
    daemon.tcp().sendall(joined(0, 2000))
    assert "File too large" in daemon.wait_for("write_failed")["error"]
    wait_until(lambda: daemon.archived() == joined(0, 1000))
    wait_until(lambda: daemon.get("/healthz")[0] == 503)
    limit_file_size(daemon, resource.RLIM_INFINITY)
    daemon.wait_for("write_resumed")
    wait_until(lambda: daemon.get("/healthz") == (200, "ok\n"))
    assert (daemon.stop()["bytes_dropped"], daemon.archived()) == (0, joined(0, 2000))


def test_stop_on_a_disk_that_takes_nothing_more_counts_the_loss_and_fails(daemon):
    limit_file_size(daemon.configure(health={"interval_s": 3600}).start(), 88 * 1000 + 50)
    daemon.tcp().sendall(joined(0, 1500))
    totals = daemon.stop(status=1)
    assert (totals["frames_archived"], totals["frames_dropped"], totals["bytes_pending"]) == (1000, 500, 0)
    assert daemon.archived() == joined(0, 1000)


@pytest.fixture
def small_disk(daemon, tmp_path):
    with mounted(tmp_path / "disk", "tmpfs", "-t", "tmpfs", "-o", "size=8m") as disk:
        daemon.data = disk / "data"
        daemon.configure()
        yield disk
        daemon.close()


def test_full_disk_pauses_tcp_and_loses_nothing_of_it(daemon, small_disk):
    daemon.configure(archive={"buffer_mib": 1}).start()
    ballast = fill_disk(small_disk)
    sender = threading.Thread(target=daemon.tcp().sendall, args=[joined(0, 30_000)])
    sender.start()
    daemon.wait_for("tcp_paused")
    assert "No space left" in daemon.wait_for("write_failed")["error"]
    ballast.unlink()
    sender.join()
    daemon.wait_for_archive(joined(0, 30_000))
    assert daemon.stop()["bytes_dropped"] == 0
    assert max(health["buffer_bytes"] for health in daemon.events("health")) <= 2**20


def test_full_buffer_drops_and_counts_udp_and_takes_the_frames_when_they_come_again(daemon, small_disk):
    ballast = fill_disk(small_disk)
    udp = daemon.configure(archive={"buffer_mib": 1}).start().udp()
    for at in range(0, 14_000, 700):
        udp.send(joined(at, at + 700))
        daemon.wait_for_health(bytes_received=(at + 700) * 88)
    held = 2**20 // 88
    health = daemon.wait_for_health(frames_dropped=14_000 - held)
    assert (health["bytes_pending"], health["frames_archived"]) == (held * 88, 0)
    ballast.unlink()
    daemon.wait_for_health(frames_archived=held, buffer_bytes=0)
    daemon.tcp().sendall(joined(0, 14_000))
    daemon.wait_for_archive(joined(0, 14_000))


def test_no_empty_file_is_left_on_a_full_disk(daemon, small_disk):
    daemon.start()
    fill_disk(small_disk)
    daemon.udp().send(FRAMES[0])
    assert daemon.stop(status=1)["frames_dropped"] == 1
    assert daemon.files() == {}


def test_quarantine_stops_first_when_space_is_low(daemon, small_disk):
    os.truncate(fill_disk(small_disk), 7_800_000)
    daemon.start().udp().send(wire.with_bad_checksum(FRAMES[0]) + FRAMES[1])
    assert daemon.stop()["quarantine_bytes_skipped"] == 88
    assert (daemon.archived(), daemon.quarantined()) == (FRAMES[1], [])
    assert daemon.events("quarantine_full")[0]["limit"] == "disk"


@pytest.mark.parametrize("call", ["write", "fdatasync"])
def test_io_errors_that_pass_lose_nothing(daemon, call):
    daemon.start().udp().send(joined(0, 10))
    daemon.wait_for_health(frames_archived=10, buffer_bytes=0)
    with strace(daemon, daemon.data / wire.flash_file(NOW), f"{call}:error=EIO"):
        daemon.udp().send(joined(10, 20))
        assert "Input/output error" in daemon.wait_for("write_failed")["error"]
    daemon.wait_for("write_resumed")
    assert (daemon.stop()["frames_archived"], daemon.archived()) == (20, joined(0, 20))


def test_frames_reach_the_file_while_a_sync_takes_a_minute(daemon):
    udp = daemon.start().udp()
    udp.send(FRAMES[0])
    daemon.wait_for_health(frames_archived=1, buffer_bytes=0)
    with strace(daemon, daemon.data / wire.flash_file(NOW), "fdatasync:delay_enter=60s") as trace:
        udp.send(FRAMES[1])
        wait_until(lambda: "fdatasync" in trace.read_text())
        udp.send(FRAMES[2])
        assert daemon.wait_for_health(frames_archived=3)["buffer_bytes"] == 176
        assert daemon.archived() == joined(0, 3)
    daemon.stop()


@pytest.mark.parametrize(
    ("change", "meddle", "kept"),
    [
        ("moved", lambda path: path.rename(path.with_suffix(".old")), 0),
        ("moved", lambda path: path.parent.rename(path.parent.with_name("old")), 0),
        ("deleted", Path.unlink, 0),
        ("deleted", lambda path: shutil.rmtree(path.parent), 0),
        ("truncated", lambda path: os.truncate(path, 0), 0),
        ("truncated", lambda path: os.truncate(path, 100), 1),
    ],
)
def test_file_taken_away_is_noticed_and_begun_again(daemon, change, meddle, kept):
    udp = daemon.start().udp()
    udp.send(joined(0, 3))
    daemon.wait_for_archive(joined(0, 3))
    meddle(daemon.data / wire.flash_file(NOW))
    assert daemon.wait_for("file_changed")["change"] == change
    wait_until(lambda: daemon.archived() == joined(0, kept) and b"" not in daemon.files().values())
    udp.send(joined(3, 5))
    daemon.wait_for_archive(joined(0, kept) + joined(3, 5))
    assert "another lls-ingest" in run("run", "--config", daemon.config).stderr
    assert daemon.stop()["frames_archived"] == 5


def test_second_daemon_on_the_same_directory_is_refused(daemon, tmp_path):
    (tmp_path / "link").symlink_to(daemon.start().data)
    (tmp_path / "second").mkdir()
    second = DaemonProcess(tmp_path / "second").configure(archive={"directory": str(tmp_path / "link")})
    result = run("run", "--config", second.config)
    assert result.returncode == 1
    assert "archive.directory: another lls-ingest is writing to" in result.stderr
    daemon.stop(signal.SIGINT)
