import os
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from lls_ingest.captures import replay
from tests.support import wire
from tests.support.captures import ipv4, pcap, udp
from tests.support.process import run


def test_replay_gives_the_same_archive_and_warns_of_old_frames(daemon, tmp_path):
    now, old = wire.now(), wire.NOON.replace(year=2020)
    files = {wire.flash_file(now): b"".join(wire.strokes(range(3000), now)), wire.status_file(now): wire.status(now)}
    for name, content in (files | {wire.status_file(old): wire.status(old)}).items():
        (tmp_path / name).write_bytes(content)
    target = f"--tcp=127.0.0.1:{daemon.start().address(1)[1]}"
    assert run("replay", target, "--speed=0", *(tmp_path / name for name in files)).stderr == ""
    daemon.wait_for_health(frames_archived=3001)
    assert daemon.files() == files
    assert "use `lls-ingest merge" in run("replay", target, tmp_path / wire.status_file(old)).stderr


def test_replay_paces_a_days_files_together_and_a_wrong_clock_sets_no_pace(tmp_path, monkeypatch):
    def at(seconds):
        return wire.NOON + timedelta(seconds=seconds)

    strokes = [wire.stroke(0, at(0)), wire.stroke(0, at(10**8)), wire.stroke(0, at(40)), wire.stroke(0, at(30))]
    (tmp_path / wire.flash_file()).write_bytes(b"".join(strokes))
    (tmp_path / wire.status_file()).write_bytes(wire.status(at(10)))
    slept, sent = [], []
    monkeypatch.setattr(replay, "time", type("Clock", (), {"monotonic": lambda: sum(slept), "sleep": slept.append}))
    replay.Replay(sorted(tmp_path.iterdir()), lambda _: None).play(
        lambda _, data: sent.append((sum(slept), len(data))), 10
    )
    assert sent == [(0, 176), (1, 82), (4, 176)]


def test_replay_sends_all_that_comes_through_a_pipe(tmp_path):
    content, sent = b"".join(wire.strokes(range(1000))), []
    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        pool.submit((tmp_path / "pipe").write_bytes, content)
        replay.Replay([tmp_path / "pipe"], lambda _: None).play(lambda _, data: sent.append(data), 0)
    assert b"".join(sent) == content


def test_replay_warns_of_the_packets_that_it_skips(daemon, tmp_path):
    (tmp_path / "capture").write_bytes(pcap([ipv4(udp(wire.stroke(0, wire.now()))), ipv4(bytes(8), 50)], 101))
    result = run("replay", f"--tcp=127.0.0.1:{daemon.start().address(1)[1]}", tmp_path / "capture")
    assert (result.stdout, result.stderr) == (
        "Sent 88 bytes.\n",
        "warning: skipped: 1 packets that are neither UDP nor TCP\n",
    )


def test_an_old_daily_file_behind_a_recent_capture_counts_as_the_earliest(tmp_path):
    old = wire.NOON.replace(year=2020)
    (tmp_path / "recent").write_bytes(b"".join(wire.strokes(range(200))))
    (tmp_path / wire.status_file(old)).write_bytes(wire.status(old))
    earliest_s = replay.Replay(list(tmp_path.iterdir()), lambda _: None).earliest_s
    assert earliest_s == (old + timedelta(hours=12)).timestamp()
