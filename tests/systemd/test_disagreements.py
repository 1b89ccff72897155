"""A unit and a configuration that differ."""

import signal
import socket
import subprocess
from functools import partial

import pytest

from lls_ingest.settings.model import Settings
from lls_ingest.systemd.sandbox import disagreements
from lls_ingest.systemd.units import Unit
from tests.support import wire
from tests.support.installed import CONFIG, Installed
from tests.support.manager import Manager
from tests.support.process import free_port
from tests.support.waiting import PATIENCE_S

NOW = wire.now()
SERVICE = """LoadState=loaded
User=lls-ingest
StateDirectory=lls-ingest
ProtectSystem=strict
ProtectHome=yes
PrivateTmp=yes
"""


@pytest.fixture
def held(daemon):
    """What a socket unit holds: UDP and TCP on one port."""
    address = ("127.0.0.1", free_port())
    udp = daemon.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    udp.bind(address)
    return [udp, daemon.enter_context(socket.create_server(address))]


def listeners(port, transports=("udp", "tcp"), host="127.0.0.1", allow=("127.0.0.1",)):
    return [{"transport": each, "address": f"{host}:{port}", "allow": allow} for each in transports]


def send(daemon, sock, serial, source="127.0.0.1"):
    sensor = daemon.enter_context(socket.socket(type=sock.type))
    sensor.bind((source, 0))
    sensor.connect(sock.getsockname())
    sensor.sendall(wire.stroke(serial, NOW))
    return sensor


def test_after_half_a_change_of_port_both_are_read_under_the_allow_list(daemon, held):
    old, new, manager = held[0].getsockname()[1], free_port(), Manager(daemon)
    daemon.configure(listen=listeners(new))
    manager.start(held)
    first, second = daemon.events("socket_unused")
    assert [(each["transport"], each["read_as"]) for each in (first, second)] == [
        ("udp", "listen[0]"),
        ("tcp", "listen[1]"),
    ]
    for part in (f"has udp 127.0.0.1:{old}", f"{daemon.config} has udp 127.0.0.1:{new}", f"Stream=127.0.0.1:{new}`"):
        assert part in first["advice"]
    send(daemon, held[0], 9, source="127.0.0.2")
    send(daemon, held[0], 0)
    link = send(daemon, held[1], 1)
    daemon.udp().send(wire.stroke(2, NOW))
    daemon.wait_for_frames(wire.strokes(range(3), NOW))
    daemon.configure(listen=listeners(new, allow=["127.0.0.0/8"])).process.send_signal(signal.SIGHUP)
    daemon.wait_for("reloaded")
    send(daemon, held[0], 3, source="127.0.0.2")
    assert daemon.stop()["datagrams_denied"] == 1
    manager.start(held)
    link.sendall(wire.stroke(4, NOW))
    daemon.wait_for_frames(wire.strokes(range(5), NOW))


@pytest.mark.parametrize("kept", ["udp", "tcp"])
def test_a_socket_without_a_listener_is_reported_when_used_and_keeps_its_frames(daemon, held, kept):
    port, manager, unread = held[0].getsockname()[1], Manager(daemon), held[kept == "udp"]
    daemon.configure(listen=listeners(port, [kept]))
    manager.start(held)
    assert (daemon.events("socket_unused")[0]["read_as"], daemon.events("socket_unread")) == (None, [])
    send(daemon, unread, 1)
    assert daemon.wait_for("socket_unread")["address"] == f"127.0.0.1:{port}"
    assert daemon.stop()["bytes_received"] == 0
    daemon.configure(listen=listeners(port))
    manager.start(held).wait_for_frames([wire.stroke(1, NOW)])
    assert daemon.events("socket_unused") + daemon.events("socket_not_held") == []


def test_a_socket_on_another_host_address_is_not_read(daemon, held):
    daemon.configure(listen=listeners(free_port(), host="127.0.0.2"))
    assert [each["read_as"] for each in Manager(daemon).start(held).events("socket_unused")] == [None, None]


def test_a_listener_that_the_unit_lacks_works_and_is_reported(daemon, held):
    daemon.configure(listen=listeners(held[0].getsockname()[1]))
    held.pop().close()
    (event,) = Manager(daemon).start(held).events("socket_not_held")
    assert "systemctl edit lls-ingest.socket" in event["advice"]
    daemon.tcp().sendall(wire.stroke(1, NOW))
    daemon.wait_for_frames([wire.stroke(1, NOW)])


def refusal(daemon, activated=(), **options):
    launch = partial(daemon.spawn, stderr=subprocess.PIPE, text=True)
    Manager(daemon).start(activated, launch=launch, **options)
    (line,) = daemon.process.communicate(timeout=PATIENCE_S)[1].splitlines()
    assert daemon.process.returncode == 1
    return line


def test_a_port_that_the_unit_holds_on_another_address_is_blamed_on_the_unit(daemon, held):
    port = held[0].getsockname()[1]
    line = refusal(daemon.configure(listen=listeners(port, host="0.0.0.0")), held)
    assert f"lls-ingest.socket has udp 127.0.0.1:{port}, tcp" in line
    assert f"`ListenDatagram=`, `ListenDatagram=0.0.0.0:{port}`" in line


def test_a_directory_that_the_unit_makes_read_only_is_blamed_on_the_unit(daemon, tmp_path):
    installed = Installed(tmp_path)
    prefix = [*installed.prefix, "sh", "-c", 'mount -o remount,bind,ro /var/lib && exec "$@"', "sh"]
    line = refusal(daemon.configure(archive={"directory": "/var/lib/a"}), prefix=prefix, **installed.variables)
    assert f"{daemon.config}: archive.directory is /var/lib/a, but lls-ingest.service may write only to" in line


@pytest.mark.parametrize(
    ("directory", "lines", "expected"),
    [
        ("/var/lib/lls-ingest/a", "", []),
        ("/srv/a", "", ["may write only to /var/lib/lls-ingest", "`ReadWritePaths=/srv/a`", "-o lls-ingest /srv/a &&"]),
        ("/srv/a b", "", ['`ReadWritePaths="/srv/a b"`', "'/srv/a b' &&"]),
        ("/srv/a b/c", 'ReadWritePaths="-/srv/a b"', []),
        ("/srv/ab", "ReadWritePaths=-/srv/a", ["may write only to", "has ReadWritePaths=/srv/a, but"]),
        ("/var/lib/lls-ingest", "ReadWritePaths=/usr", ["ReadWritePaths=/usr, but archive.directory is /var/lib/"]),
        ("/nowhere/a", "ReadWritePaths=/nowhere/a", ["does not exist, so it cannot start"]),
        ("/home/a", "", ["ProtectHome=, which hides it", "`BindPaths=/home/a`"]),
        ("/home/a", "BindPaths=/home/a:/home/a:rbind", []),
        ("/var/tmp/a", "", ["deletes it at every stop"]),
    ],
)
def test_directories_are_compared_with_the_sandbox(directory, lines, expected):
    said = "\n".join(disagreements(Settings(archive={"directory": directory}), Unit(SERVICE + lines)))
    assert ([part for part in expected if part in said], bool(said)) == (expected, bool(expected))


def test_check_config_warns_before_the_restart_and_still_passes(tmp_path):
    installed = Installed(tmp_path)
    (tmp_path / "systemctl.lls-ingest.service").write_text(SERVICE)
    sockets = "LoadState=loaded\nListen=127.0.0.1:18484 (Datagram)\nListen=127.0.0.1:18484 (Stream)"
    (tmp_path / "systemctl.lls-ingest.socket").write_text(sockets)
    assert installed.run("check-config", "--quiet").stderr == ""
    for folder in ("roots", "roots/state"):
        (installed.home / folder).mkdir(0o755)
    installed.config.write_text('archive.directory = "roots"\nlisten = [{address = "127.0.0.1:20000"}]')
    result = installed.run("check-config", "--quiet")
    ports, owner = result.stderr.splitlines()
    assert f"tcp 127.0.0.1:18484, but [[listen]] in {CONFIG} has udp 127.0.0.1:20000." in ports
    assert (result.returncode, owner.endswith("`chown -R lls-ingest: /var/lib/lls-ingest/roots`")) == (0, True)
