from datetime import timedelta

from lls_ingest.captures import replay
from tests.support import wire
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
