import json
from datetime import timedelta

import pytest

from tests.support import wire
from tests.support.process import run

NOW = wire.now()
FRAMES = wire.strokes(range(6), NOW, rule="xor8:2")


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
