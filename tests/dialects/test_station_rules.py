"""A maker who reads the standard differently costs the user nothing."""

import pytest

from tests.support import wire
from tests.support.process import run

NOW = wire.now()
FRAMES = wire.strokes(range(8), NOW, rule="xor8:2")


def test_rule_is_learned_logged_once_and_remembered(daemon):
    udp = daemon.start().udp()
    udp.send(b"".join(FRAMES[:3]))
    daemon.wait_for_health(frames_rejected=3, quarantine_bytes_stored=264)
    udp.send(b"".join(FRAMES[3:7]))
    totals = daemon.stop()
    assert (totals["bytes_received"], totals["bytes_archived"], totals["frames_rejected"]) == (616, 616, 0)
    assert [(each["station"], each["rules"]) for each in daemon.events("checksum_learned")] == [
        ("114.05E30.60N", ["xor8:2"])
    ]
    daemon.start().udp().send(FRAMES[7])
    assert (daemon.stop()["frames_archived"], daemon.events("checksum_learned")) == (1, [])
    assert "Added 0 frames Archived already 7 frames" in " ".join(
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
