"""Simulated modems, and the real ser2net, in front of the daemon."""

import os
import pty
import shutil
import subprocess
import tty

import pytest

from tests.support import wire
from tests.support.manager import Manager
from tests.support.process import free_port, run
from tests.support.waiting import wait_until

NOW = wire.now()
ID = b"13800000042"
FRAMES = wire.strokes(range(240, 270), NOW, reserved=b"\xff\xfe\xfd\x7b\r\0")
STREAM = b"".join(FRAMES)
REGISTRATION = b"{\x01\x00\x16" + ID + bytes(6) + b"{"
LOGIN = b"\x01\x02\x03\x04" + ID + b"\0\xc0\x00\x02\x07\0"


def ddp(data):
    return b"{\x09" + (16 + len(data)).to_bytes(2, "big") + ID + data + b"{"


WRAPPED = {
    "ddp": REGISTRATION + b"".join(map(ddp, wire.split(STREAM, 200))),
    "prot": LOGIN + STREAM.replace(b"\xfd", b"\xfd\xed").replace(b"\xfe", b"\xfd\xee") + b"\xfe",
    "telnet": b"\xff\xfb\x03\xff\xfd\x03\xff\xfb\x00\xff\xfd\x00" + STREAM.replace(b"\xff", b"\xff\xff"),
    "prefix": b"".join(ID + packet for packet in wire.split(STREAM, 200)),
}


def listen(envelope):
    return [{"transport": each, "address": "127.0.0.1:0", "envelope": envelope} for each in ("udp", "tcp")]


def station_of(daemon):
    (station,) = wait_until(daemon.stations).values()
    return station


@pytest.mark.parametrize("name", WRAPPED)
def test_envelope_is_found_accounted_for_shown_and_kept_over_a_restart(daemon, name):
    manager, cut = Manager(daemon), len(WRAPPED[name]) - 333
    link = manager.start().tcp()
    link.sendall(WRAPPED[name][:cut])
    before = daemon.stop()
    link.sendall(WRAPPED[name][cut:])
    manager.start().wait_for_archive(STREAM)
    station = station_of(daemon)
    wait_until(lambda: station_of(daemon)["envelope"] == name)
    assert station["modem"] in (None, ID.decode())
    after = daemon.stop()
    unknown = len(ID) * (name == "prefix")  # The first one is gone before it is known for what it is.
    assert before["bytes_envelope"] + after["bytes_envelope"] == len(WRAPPED[name]) - len(STREAM) - unknown
    assert (before["bytes_rejected"], after["bytes_rejected"]) == (unknown, 0)


def test_only_an_allowed_sender_is_answered(daemon):
    daemon.configure(listen=[{"address": "127.0.0.1:0", "allow": ["127.0.0.2"]}]).start()
    denied, allowed = daemon.udp(), daemon.udp("127.0.0.2")
    for link in (denied, allowed):
        link.send(REGISTRATION)
    assert allowed.recv(99) == b"{\x81\x00\x10" + ID + b"{"
    denied.setblocking(False)
    with pytest.raises(BlockingIOError):
        denied.recv(99)


@pytest.mark.parametrize(("first", "heartbeat"), [(REGISTRATION + ddp(FRAMES[0]), REGISTRATION), (FRAMES[0], b"ping")])
def test_silent_station_says_whether_its_modem_is_there(daemon, first, heartbeat):
    link = daemon.configure(health={"status_period_s": 0.2}).start().tcp()
    link.sendall(first)
    wait_until(lambda: station_of(daemon)["reasons"] == ["no_frames"])
    if heartbeat == REGISTRATION:
        link = daemon.tcp()  # Known by its id on a new connection.
    link.sendall(heartbeat)
    wait_until(lambda: station_of(daemon)["reasons"] == ["no_frames", "modem_only"])
    wait_until(lambda: station_of(daemon)["reasons"] == ["no_frames"])


def test_plain_sender_whose_modem_is_set_to_ddp_is_found_out(daemon):
    link = daemon.start().udp()
    link.send(wire.status(NOW))
    link.send(REGISTRATION)
    daemon.wait_for_health(bytes_rejected=len(REGISTRATION))
    link.send(WRAPPED["ddp"])
    daemon.wait_for_health(frames_archived=1 + len(FRAMES))


@pytest.mark.parametrize(
    ("setting", "sent", "mended"),
    [
        ("prot", STREAM, "auto"),
        ("telnet", STREAM, "none"),
        ("none", WRAPPED["ddp"], "auto"),
        ("none", WRAPPED["prot"], "auto"),
        ("none", WRAPPED["telnet"], "telnet"),
        ("telnet", WRAPPED["prot"], "prot"),
    ],
    ids=range(6),
)
def test_recover_undoes_a_wrong_envelope(daemon, setting, sent, mended):
    daemon.configure(listen=listen(setting)).start().tcp().sendall(sent)
    assert daemon.stop()["frames_archived"] < len(FRAMES)
    assert run("recover", "--config", daemon.configure(listen=listen(mended)).config).returncode == 0
    assert sorted(wire.split(daemon.archived())) == sorted(FRAMES)


def test_version_2_of_a_quarantine_line_is_read(daemon):
    (daemon.data / "quarantine").mkdir(parents=True)
    line = f'{{"version":2,"time":"2026-07-01T12:00:00.000+08:00","sender":"tcp://192.0.2.1:1","wire":"{wire.stroke().hex()}",'
    (daemon.data / "quarantine" / "20260701.jsonl").write_text(
        line + '"setting":"auto","envelope":"prot","follows":false}\n'
    )
    run("recover", "--config", daemon.config)
    assert daemon.archived() == b""
    run("recover", "--config", daemon.config, "--envelope=none")
    assert daemon.archived() == wire.stroke()


def test_constant_check_byte_and_time_dialect_show_in_the_status(daemon):
    daemon.start().tcp().sendall(b"".join(frame[:-2] + b"\0\r" for frame in FRAMES))
    wait_until(lambda: station_of(daemon)["checksum"] == ["constant:00"])
    station = station_of(daemon)
    assert [station[key] for key in ("has_checksum", "envelope", "byte_order")] == [False, "none", "little"]


def test_ser2net_is_dialled_and_every_byte_value_comes_through(daemon):
    if not shutil.which("ser2net"):
        pytest.skip("needs ser2net")
    sensor, serial = pty.openpty()
    for descriptor in (sensor, serial):
        daemon.callback(os.close, descriptor)
    tty.setraw(serial)
    port, config = free_port(), daemon.config.with_name("ser2net.yaml")
    connector = f"serialdev,{os.ttyname(serial)},115200n81,local"
    config.write_text(f"connection: &c\n  accepter: telnet(rfc2217),tcp,127.0.0.1,{port}\n  connector: {connector}\n")
    server = daemon.enter_context(subprocess.Popen(["ser2net", "-n", "-u", "-c", config], stderr=subprocess.DEVNULL))
    daemon.callback(server.kill)
    daemon.configure(dial=[{"address": f"127.0.0.1:{port}"}]).start()
    assert daemon.wait_for("envelope_detected")["envelope"] == "telnet"
    wait_until(lambda: os.write(sensor, wire.status(NOW)) and daemon.archived())  # Opening the port empties it.
    frames = [wire.stroke(value, NOW, reserved=bytes([value, 0x0D, value, 0])) for value in range(256)]
    for frame in frames:
        os.write(sensor, frame)
    daemon.wait_for_health(frames_archived=257)
    assert daemon.files()[wire.flash_file(NOW)] == b"".join(frames)
