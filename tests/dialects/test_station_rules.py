"""A maker who reads the standard differently costs the user nothing."""

import pytest

from tests.support import wire
from tests.support.process import run
from tests.support.waiting import wait_until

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


@pytest.mark.parametrize("is_known", [False, True], ids=["new", "known"])
def test_frames_that_taught_the_rule_are_no_sign_of_a_bad_link(daemon, is_known):
    udp = daemon.start().udp()
    if is_known:
        udp.send(wire.status(NOW))
    for count, frame in enumerate(FRAMES[:4], 1):
        udp.send(frame)
        daemon.wait_for_health(frames_rejected=count)
    udp.send(b"".join(FRAMES[4:]))
    wait_until(lambda: [each["frames"] for each in daemon.stations().values()] == [is_known + len(FRAMES)])
    daemon.stop()
    assert daemon.events("station_degraded") == []


def test_damage_after_the_rule_is_learned_still_degrades_the_station(daemon):
    udp = daemon.start().udp()
    udp.send(b"".join(FRAMES[:6]))
    daemon.wait_for_health(frames_rejected=6)
    udp.send(b"".join(FRAMES[6:]))
    wait_until(daemon.stations)
    udp.send(b"".join(map(wire.with_bad_checksum, wire.strokes(range(8, 13), NOW, rule="xor8:2"))))
    assert daemon.wait_for("station_degraded")["reasons"] == ["rejects"]
