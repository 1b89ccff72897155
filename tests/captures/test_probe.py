import gzip
import json
import random
import re
import socket
import subprocess
import tomllib
from datetime import timedelta

import dpkt
import pytest

from lls_ingest.settings.model import Settings
from tests.support import wire
from tests.support.captures import ETHERNET, captured, ipv4, pcap, udp
from tests.support.process import run

MAKER = {"order": ">", "rule": "neg8:3"}
FRAMES = [
    frame
    for n in range(10)
    for frame in (
        wire.status(wire.NOON + timedelta(seconds=20 * n), work=b"\1\0", **MAKER),
        wire.stroke(n, subsecond=(1_234_560 + n).to_bytes(7, "big"), **MAKER),
        b"ping\r\n",
    )
]
STREAM = b"".join(FRAMES)


def write_capture(path, writer, link):
    """The stream over UDP, and over TCP out of order, repeated, and across the wrap of its sequence number."""
    first, pieces = 2**32 - 100, list(enumerate(wire.split(STREAM, 50)))
    pieces[3:5] = pieces[4], pieces[3], pieces[2]
    segments = [dpkt.tcp.TCP(sport=2, dport=18484, seq=first - 1, flags=dpkt.tcp.TH_SYN)]
    segments += [
        dpkt.tcp.TCP(sport=2, dport=18484, seq=(first + 50 * n) % 2**32, flags=16, data=data) for n, data in pieces
    ]
    segments += [dpkt.udp.UDP(sport=1, dport=18484, ulen=8 + len(frame), data=frame) for frame in FRAMES]
    segments.append(dpkt.udp.UDP(sport=53, dport=53, ulen=13, data=b"other"))
    with path.open("wb") as file:
        capture = writer(file, linktype=link)
        for number, segment in enumerate(segments):
            protocol = 6 if isinstance(segment, dpkt.tcp.TCP) else 17
            packet = dpkt.ip.IP(src=socket.inet_aton("192.0.2.7"), dst=bytes(4), p=protocol, data=segment)
            header = {1: bytes(12) + b"\x08\x00", 113: bytes(16), 276: bytes(20)}[link]
            capture.writepkt(header + bytes(packet), ts=1.7e9 + number / 1000)
        file.write(b"cut")


@pytest.mark.parametrize("link", [1, 113, 276])
@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
def test_packet_captures(tmp_path, writer, link):
    write_capture(tmp_path / "capture", writer, link)
    assert captured(tmp_path / "capture", 18484)[0] == {"udp://192.0.2.7:1": STREAM, "tcp://192.0.2.7:2": STREAM}


def settings_in(output):
    return Settings.model_validate(tomllib.loads(output[output.index("[frames]") :]))


@pytest.mark.parametrize("form", ["raw", "capture", "quarantine"])
def test_probe_names_the_makers_choices_and_prints_settings_that_load(tmp_path, form):
    path = tmp_path / "file.jsonl"
    if form == "capture":
        write_capture(path, dpkt.pcap.Writer, 1)
    elif form == "raw":
        path.write_bytes(STREAM)
    else:
        line = {"version": 1, "time": wire.NOON.isoformat(), "sender": "udp://192.0.2.7:1", "reason": "checksum"}
        path.write_text("".join(json.dumps(line | {"hex": frame.hex()}) + "\n" for frame in FRAMES))
    result = run("probe", tmp_path if form == "quarantine" else path)
    assert (
        "Byte order big-endian 100.0% Checksum neg8:3 100.0% Sub-second binary integer 100.0% "
        "Work status raw digits 100.0% Status cadence 20 s 100.0%"
    ) in " ".join(result.stdout.split())
    assert ("(50.0% of frames): 'ping\\r\\n'" in result.stdout, "other" in result.stdout, result.returncode) == (
        True,
        False,
        0,
    )
    settings = settings_in(result.stdout)
    assert (settings.frames.checksum, settings.health.status_period_s) == ("neg8:3", 20)
    assert [str(each.allow[0]) for each in settings.listen if each.allow] == ["192.0.2.7/32"] * 2 * (form == "capture")


def test_probe_says_when_no_rule_fits_and_what_none_gives_up(tmp_path):
    rng = random.Random(1)
    (tmp_path / "file").write_bytes(
        b"".join(frame[:-2] + rng.randbytes(1) + b"\r" for frame in wire.strokes(range(200)))
    )
    result = run("probe", tmp_path / "file")
    assert (result.returncode, "no named rule fits" in result.stdout, "gives up" in result.stdout) == (1, True, True)
    assert settings_in(result.stdout).frames.checksum == "none"


def as_read_too_fast(data, times):
    """What a serial port gives that is set to so many times the sender's rate."""
    line = "".join(bit * times for octet in data for bit in f"1{octet:08b}0"[::-1])
    return bytes(int(bits[::-1], 2) for bits in re.findall("(?<=1)0(.{8})(?=.)", "1" + line))


NO_FRAMES = {
    "empty": (b"", "The file holds no data"),
    "another format": (b"\xeb\x90\x01".ljust(60, b"\0") * 9, "stand 60 bytes 100.0% apart"),
    "prose": (b"Port 8080 was opened at 9600 baud.\n" * 9, "This is text"),
    "random": (random.Random(2).randbytes(900), "Check that these are the sensor's bytes"),
    "zeros": (bytes(900), "Check that these are the sensor's bytes"),
    "only sent": (b"TX: " + STREAM.hex(" ").encode(), "1 lines that the tool itself sent"),
    "no packet": (pcap([]), "The capture holds no packet"),
    "snap length": (pcap([ETHERNET + ipv4(udp(FRAMES[0]))], snap=96), "cut at 96 bytes: capture with -s 0"),
    "twice the rate": (as_read_too_fast(STREAM, 2), "check the baud rate"),
    "higher rates": (as_read_too_fast(STREAM, 3) + as_read_too_fast(STREAM, 12), "check the baud rate"),
}


@pytest.mark.parametrize("name", NO_FRAMES)
def test_probe_explains_a_file_without_frames_and_blames_the_baud_rate_only_on_evidence(tmp_path, name):
    content, hint = NO_FRAMES[name]
    (tmp_path / "file").write_bytes(content)
    result = run("probe", tmp_path / "file")
    assert (result.returncode, hint in result.stdout, "baud rate" in result.stdout) == (1, True, "baud" in hint)


def test_probe_reads_a_compressed_capture_from_standard_input(tmp_path):
    (tmp_path / "file").write_bytes(gzip.compress(pcap([ETHERNET + ipv4(udp(frame)) for frame in FRAMES])))
    with subprocess.Popen(["cat", tmp_path / "file"], stdout=subprocess.PIPE) as cat:
        assert "10 status, 10 stroke" in run("probe", "-", stdin=cat.stdout).stdout


def test_replay_of_a_capture_keeps_its_senders_apart(daemon, tmp_path):
    write_capture(tmp_path / "capture", dpkt.pcapng.Writer, 1)
    daemon.configure(frames={"checksum": "neg8:3"}).start()
    run("replay", tmp_path / "capture", "--port=18484", f"--udp=127.0.0.1:{daemon.address(0)[1]}")
    totals = daemon.stop()
    assert (totals["frames_archived"], totals["frames_duplicate"], totals["bytes_rejected"]) == (20, 20, 120)


@pytest.mark.parametrize("rule", ["inv8:1+0d", "crc8-maxim-dow:2", "constant:00"])
def test_probe_names_the_rarer_rules_and_says_what_a_constant_means(tmp_path, rule):
    (tmp_path / "file").write_bytes(b"".join(wire.strokes(range(0, 900, 31), rule=rule)))
    result = run("probe", tmp_path / "file")
    assert (result.returncode, settings_in(result.stdout).frames.checksum) == (0, rule)
    assert ("has no checksum" in result.stdout) is rule.startswith("constant")
