"""A maker who reads the standard differently costs the user nothing."""

import json
from datetime import timedelta

import pytest

from tests.support import wire
from tests.support.in_process import running
from tests.support.process import run
from tests.support.waiting import until

NOW = wire.now()
FRAMES = wire.strokes(range(6), NOW, rule="xor8:2")


def test_rule_is_learned_logged_once_and_remembered(daemon):
    udp = daemon.start().udp()
    udp.send(b"".join(FRAMES[:3]))
    daemon.wait_for_health(frames_rejected=3, quarantine_bytes_stored=264)
    udp.send(b"".join(FRAMES[3:5]))
    totals = daemon.stop()
    assert (totals["bytes_received"], totals["bytes_archived"], totals["frames_rejected"]) == (440, 440, 0)
    assert [(each["station"], each["rules"]) for each in daemon.events("checksum_learned")] == [
        ("114.05E30.60N", ["xor8:2"])
    ]
    daemon.start().udp().send(FRAMES[5])
    assert (daemon.stop()["frames_archived"], daemon.events("checksum_learned")) == (1, [])
    assert "Added 0 frames Archived already 5 frames" in " ".join(
        run("recover", "--config", daemon.config).stdout.split()
    )
    assert daemon.archived() == b"".join(FRAMES)


@pytest.mark.parametrize(("learning", "archived"), [(True, 1), (False, 0)])
def test_version_1_of_the_rules_is_read_unless_learning_is_off(daemon, learning, archived):
    (daemon.data / "state").mkdir(parents=True)
    station = '{"station":"57494","longitude":114.0513,"latitude":30.5978,"rules":["xor8:2"]}'
    (daemon.data / "state" / "checksums.json").write_text(f'{{"version":1,"stations":[{station}]}}')
    daemon.configure(frames={"learn_checksum": learning}).start().udp().send(FRAMES[0])
    assert daemon.stop()["frames_archived"] == archived


@pytest.mark.parametrize("beside_daemon", [True, False])
def test_recover_adds_what_now_passes_and_nothing_the_second_time(daemon, beside_daemon):
    frames = [*FRAMES, wire.stroke(7, NOW, rule="xor8:2", reserved=b"\xeb\x90\x01")]
    daemon.configure(frames={"learn_checksum": False}).start().tcp().sendall(b"ping" + b"".join(frames * 2))
    daemon.stop()
    daemon.configure(frames={"checksum": "xor8:2"}).start().udp().send(frames[0])
    daemon.wait_for_archive(frames[0])
    if not beside_daemon:
        daemon.stop()

    def recover(*options):
        return " ".join(run("recover", "--config", daemon.config, *options).stdout.split())

    assert recover("--dry-run").startswith("Would add 6 frames Archived already 8 frames Still rejected 4 bytes")
    assert daemon.archived() == frames[0]
    assert recover().startswith("Added 6 frames")
    assert (recover().startswith("Added 0 frames"), daemon.archived()) == (True, b"".join(frames))
    if beside_daemon:
        assert daemon.stop()["frames_archived"] == 7


def test_recover_files_by_the_original_arrival_and_passes_over_torn_lines(daemon):
    arrival = wire.NOON.replace(year=2024)
    own_day, wrong_clock = wire.stroke(1, arrival - timedelta(days=1)), wire.stroke(2, arrival - timedelta(weeks=1024))
    lines = [
        json.dumps(
            {
                "version": 1,
                "time": arrival.isoformat(),
                "sender": "udp://192.0.2.1:1",
                "reason": "checksum",
                "hex": each.hex(),
            }
        )
        for each in (own_day, wrong_clock)
    ]
    (daemon.data / "quarantine").mkdir(parents=True)
    (daemon.data / "quarantine" / "20240701.jsonl").write_text("\n".join([lines[0], lines[0][:50], lines[1]]))
    assert "1 lines of quarantine are torn" in run("recover", "--config", daemon.config).stderr
    assert daemon.files() == {
        wire.flash_file(arrival - timedelta(days=1)): own_day,
        wire.flash_file(arrival): wrong_clock,
    }


async def test_daemon_closes_the_day_and_verify_agrees(tmp_path):
    async with running(tmp_path, wire.NOON) as daemon:
        await daemon.deliver(wire.stroke(1), wire.status())
        daemon.time += timedelta(hours=12, minutes=10)
        (closed,) = await until(lambda: daemon.events("day_closed"))
        await daemon.deliver(wire.stroke(2))
        await until(lambda: len(daemon.events("day_closed")) == 2)
    assert (closed["day"], len(closed["files"])) == ("2026-07-01", 2)
    assert run("verify", tmp_path).stdout == "Files: 2. Frames: 3. Manifests: 2. Faults: 0.\n"
