import socket
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from lls_ingest.captures import replay
from lls_ingest.settings.address import Address
from lls_ingest.transport.sending import to_sockets
from tests.support import modems, wire
from tests.support.process import run

STORM = ("--start", "2026-07-01T12:00:00", "--duration", "40", "--stations", "3", "--flash-rate", "0.5")


def probed(path):
    result = run("probe", path)
    return result.returncode, " ".join(result.stdout.split())


@pytest.mark.parametrize("envelope", ["ddp", "prot", "telnet", "prefix"])
def test_probe_names_the_simulated_envelope_and_the_dialect_inside(tmp_path, envelope):
    dialect = ("--checksum", "crc8-smbus:0", "--time-dialect", "bcd")
    run("simulate", "-o", tmp_path / "plain", *STORM, *dialect)
    run("simulate", "-o", tmp_path / "wrapped", *STORM, *dialect, "--envelope", envelope)
    plain, wrapped = ((tmp_path / name).read_bytes() for name in ("plain", "wrapped"))
    assert modems.unwrap([wrapped], envelope)[0] == plain
    status, said = probed(tmp_path / "wrapped")
    modem = "" if envelope == "telnet" else ", modem 99900000001"
    assert f"Envelope {envelope}{modem}: {len(wrapped) - len(plain):,} of {len(wrapped):,} bytes" in said
    assert (status, "crc8-smbus:0 100.0%" in said, "Time dialect bcd 100.0%" in said) == (0, True, True)


@pytest.mark.parametrize(
    ("raw", "finding"),
    [
        (modems.REGISTRATION * 3, "The modem is there and the sensor is silent"),
        (b"\x80\x00\xf8" * 50, "Opens with 80 00 f8 80"),
        (b"".join(b"\xaa\xeb\x90\x01" + bytes(96) for _ in range(9)), "100 bytes 100.0% apart"),
    ],
    ids=["silent", "baud rate", "other format"],
)
def test_probe_says_what_it_saw_when_there_is_no_frame(tmp_path, raw, finding):
    (tmp_path / "capture").write_bytes(raw)
    status, said = probed(tmp_path / "capture")
    assert (status, finding in said) == (1, True), said


def test_simulate_refuses_an_envelope_of_tcp_on_udp():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        result = run("simulate", "--udp", f"127.0.0.1:{receiver.getsockname()[1]}", "--envelope", "prot")
    assert (result.returncode, "TCP only" in result.stderr) == (2, True)


def test_replay_keeps_the_envelope_and_is_paced_by_the_frames_inside(tmp_path, monkeypatch):
    frames = [wire.stroke(0, wire.NOON + timedelta(seconds=seconds)) for seconds in (0, 10, 40)]
    raw = b"".join(modems.ddp_enclosing(part) for frame in frames for part in wire.split(frame, 30))
    (tmp_path / "capture").write_bytes(raw)
    slept, sent = [], []
    monkeypatch.setattr(replay, "time", type("Clock", (), {"monotonic": lambda: sum(slept), "sleep": slept.append}))
    player = replay.Replay([tmp_path / "capture"], lambda _: None)
    player.play(lambda _, data: sent.append(data), 10)
    assert (b"".join(sent), slept, player.earliest_s) == (raw, [1, 3], wire.NOON.timestamp() + 10)


def test_an_answer_to_the_last_bytes_does_not_reset_the_connection():
    def answer_and_read(server):
        with server.accept()[0] as link:
            data = link.recv(3)
            link.sendall(b"answer")
            data += link.recv(9)
            link.sendall(b"and another, which fails if the sender has closed")
            return data, link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        received = pool.submit(answer_and_read, server)
        with to_sockets([("tcp", Address.parse(f"127.0.0.1:{server.getsockname()[1]}"))]) as send:
            send(0, b"abc")
        assert received.result() == (b"abc", 0)
