import signal

from tests.support import wire
from tests.support.process import LOOPBACK

NOW = wire.now()


def allowing(*hosts):
    return [listen | {"allow": hosts} for listen in LOOPBACK]


def test_allow_lists_change_and_only_the_newly_denied_connection_ends(daemon):
    daemon.configure(listen=allowing("127.0.0.1", "127.0.0.2")).start()
    stays, goes, newcomer = daemon.tcp("127.0.0.1"), daemon.tcp("127.0.0.2"), daemon.udp("127.0.0.3")
    newcomer.send(wire.stroke(0, NOW))
    daemon.wait_for_health(connections=2, datagrams_denied=1)

    daemon.configure(listen=allowing("127.0.0.1", "127.0.0.3")).process.send_signal(signal.SIGHUP)
    reloaded = daemon.wait_for("reloaded")
    assert (reloaded["changed"], reloaded["needs_restart"]) == (["listen[0].allow", "listen[1].allow"], [])
    assert goes.recv(1) == b""
    newcomer.send(wire.stroke(1, NOW))
    stays.sendall(wire.stroke(2, NOW))
    assert daemon.stop()["frames_archived"] == 2


def test_limits_and_health_apply_and_what_needs_a_restart_is_named(daemon):
    daemon.configure(health={"interval_s": 3600}).start()
    daemon.configure(limits={"connections": 1}, archive={"extension": "B"}, health={"http": ""})
    daemon.process.send_signal(signal.SIGHUP)
    reloaded = daemon.wait_for("reloaded")
    assert reloaded["changed"] == ["limits.connections", "health.interval_s"]
    assert reloaded["needs_restart"] == ["archive.extension", "health.http"]
    daemon.tcp().sendall(wire.stroke(1, NOW))
    assert daemon.tcp().recv(1) == b""
    daemon.wait_for_health(frames_archived=1)
    assert list(daemon.files()) == [wire.flash_file(NOW)]


def test_bad_file_keeps_the_old_settings_and_says_why(daemon):
    daemon.start().configure(listen=allowing("127.0.0.9"), limits={"connections": 0})
    daemon.process.send_signal(signal.SIGHUP)
    assert "limits.connections must be greater" in daemon.wait_for("reload_failed")["error"]
    daemon.udp().send(wire.stroke(1, NOW))
    assert daemon.stop()["frames_archived"] == 1
