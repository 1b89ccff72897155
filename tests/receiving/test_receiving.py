"""The real process on real sockets."""

import signal
import socket

import pytest

from tests.support import wire
from tests.support.process import run
from tests.support.waiting import wait_until

NOW = wire.now()


def test_frames_reach_their_files_and_every_byte_is_accounted_for(daemon):
    one, two, status = wire.stroke(1, NOW), wire.stroke(2, NOW, order=">"), wire.status(NOW)
    bad = wire.stroke(3, NOW, rule="xor8:2")
    udp, tcp = daemon.start().udp(), daemon.tcp()
    udp.send(one + status)
    daemon.wait_for_archive(one + status)
    tcp.sendall(one + b"ping" + bad + two)
    totals = daemon.stop()

    assert daemon.files() == {wire.flash_file(NOW): one + two, wire.status_file(NOW): status}
    expected = {"bytes_received": 438, "bytes_archived": 258, "bytes_duplicate": 88, "bytes_rejected": 92}
    expected |= {"frames_archived": 3, "frames_duplicate": 1, "frames_rejected": 1, "kernel_drops": 0}
    assert expected.items() <= totals.items()
    sender = f"tcp://127.0.0.1:{tcp.getsockname()[1]}"
    assert [(each["sender"], each["reason"], each["hex"]) for each in daemon.quarantined()] == [
        (sender, "noise", b"ping".hex()),
        (sender, "checksum", bad.hex()),
    ]
    assert "xor8:2" in daemon.events("bytes_rejected")[1]["rules_that_fit"]


def test_datagrams_of_any_size_and_frames_over_several(daemon):
    frames = wire.strokes(range(747), NOW)
    udp = daemon.start().udp()
    largest = b"".join(frames[:744]).rjust(65_507, b".")
    for datagram in (b"", b"\xeb", largest, frames[744][:40], b"", frames[744][40:] + frames[745]):
        udp.send(datagram)
    for octet in wire.split(frames[746], 1):
        udp.send(octet)
    daemon.wait_for_archive(b"".join(frames))
    assert daemon.stop()["bytes_rejected"] == 1 + 65_507 - 744 * 88


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_status_behind_a_stub_is_archived_in_the_silence_after_it(daemon, transport):
    getattr(daemon.start(), transport)().send(b"\xeb\x90\x01" + wire.status(NOW))
    daemon.wait_for_archive(wire.status(NOW))


def test_unfinished_frame_is_quarantined_after_udp_silence_and_when_a_connection_ends(daemon):
    daemon.start().udp().send(wire.stroke()[:30])
    with daemon.tcp() as tcp:
        tcp.sendall(wire.stroke()[:50])
    daemon.wait_for_health(bytes_rejected=80, bytes_pending=0, connections=0)


def test_connection_that_is_reset_costs_nothing_that_was_read(daemon):
    with daemon.start().tcp() as tcp:
        tcp.sendall(wire.stroke(1, NOW) + b"\xeb")
        daemon.wait_for_health(bytes_received=89)
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes([1, 0, 0, 0, 0, 0, 0, 0]))
    daemon.wait_for_health(frames_archived=1, bytes_rejected=1, connections=0)


@pytest.mark.parametrize("zone", ["UTC", "EAST-14", "WEST+12"])
def test_host_zone_does_not_move_a_frame_or_the_log(daemon, zone):
    daemon.start(env={"TZ": zone}).udp().send(wire.stroke(1, NOW))
    assert daemon.stop()["timestamp"].endswith("+08:00")
    assert list(daemon.files()) == [wire.flash_file(NOW)]
    assert not daemon.events("clock_warning")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_stop_reads_what_the_sockets_still_hold(daemon, number):
    frames = wire.strokes(range(300), NOW)
    idle, busy = daemon.start().tcp(), daemon.tcp()
    daemon.wait_for_health(connections=2)
    daemon.freeze()
    udp, not_yet_accepted = daemon.udp(), daemon.tcp()
    for frame in frames[:100]:
        udp.send(frame)
    busy.sendall(b"".join(frames[100:200]) + frames[0][:10])
    not_yet_accepted.sendall(b"".join(frames[200:]))
    totals = daemon.stop(number)
    assert sorted(wire.split(daemon.archived())) == sorted(frames)
    assert (totals["bytes_rejected"], totals["bytes_pending"], idle.recv(1)) == (10, 0, b"")


def test_duplicates_are_known_after_a_restart(daemon):
    frames = wire.strokes(range(3), NOW)
    daemon.start().udp().send(frames[0] + frames[1])
    daemon.stop()
    daemon.start().udp().send(b"".join(frames))
    assert daemon.stop()["frames_duplicate"] == 2
    assert daemon.archived() == b"".join(frames)


def test_settings_choose_the_name_the_rule_and_keeping_duplicates(daemon):
    daemon.configure(archive={"extension": "B01"}, frames={"checksum": "neg8:3", "drop_duplicates": False})
    frame = wire.status(NOW, rule="neg8:3")
    daemon.start(env={"LLS_INGEST_CENTRE": "BCWH"}).udp().send(frame * 2)
    daemon.stop()
    assert daemon.files() == {f"UPAR-LLS-StatusData_C_BCWH_{NOW:%Y%m%d}_B01.bin": frame * 2}


def test_allow_lists_on_dual_stack_sockets(daemon):
    allow = ["127.0.0.2", "::1"]
    daemon.configure(listen=[{"transport": each, "address": "[::]:0", "allow": allow} for each in ("udp", "tcp")])
    daemon.start()
    frames = iter(wire.strokes(range(6), NOW))
    sent = {(source, link): next(frames) for source in ("127.0.0.2", "::1", "127.0.0.3") for link in ("udp", "tcp")}
    for (source, link), frame in sent.items():
        getattr(daemon, link)(source).send(frame)
    totals = daemon.stop()
    assert set(wire.split(daemon.archived())) == {frame for (source, _), frame in sent.items() if source in allow}
    assert (totals["datagrams_denied"], totals["connections_denied"]) == (1, 1)
    assert {event["host"] for event in daemon.events("sender_denied")} == {"127.0.0.3"}


def test_kernel_drops_are_reported_without_another_datagram(daemon):
    daemon.configure(listen=[{"address": "127.0.0.1:0", "receive_buffer_mib": 1}]).start().freeze()
    udp = daemon.udp()
    for frame in wire.strokes(range(8000), NOW):
        udp.send(frame)
    daemon.thaw()
    lost = daemon.wait_for("datagrams_lost")["kernel_drops"]
    totals = daemon.stop()
    assert 0 < lost == totals["kernel_drops"] == 8000 - totals["frames_archived"]


def test_small_receive_buffer_is_reported_with_the_sysctl(daemon):
    daemon.configure(listen=[{"address": "127.0.0.1:0", "receive_buffer_mib": 1023}]).start()
    (warning,) = daemon.events("receive_buffer_small")
    assert warning["granted_bytes"] < warning["wanted_bytes"]
    assert f"net.core.rmem_max={1023 * 2**20}" in warning["advice"]


@pytest.mark.parametrize(("transport", "kind"), [("udp", socket.SOCK_DGRAM), ("tcp", socket.SOCK_STREAM)])
def test_port_in_use_is_explained(daemon, transport, kind):
    with socket.socket(type=kind) as other:
        other.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{other.getsockname()[1]}"
        daemon.configure(listen=[{"transport": transport, "address": address}])
        result = run("run", "--config", daemon.config)
    assert result.returncode == 1
    assert f"{daemon.config}: listen[0].address: cannot listen on {transport} {address}" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.parametrize("directory", ["/proc/lls-ingest", "/dev/null", "/sys"])
def test_directory_that_cannot_be_written_is_explained(daemon, directory):
    result = run("run", "--config", daemon.configure(archive={"directory": directory}).config)
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: {daemon.config}: archive.directory: cannot write to {directory}")


def test_simulated_network_on_bad_links_is_archived_as_the_simulator_counts(daemon):
    daemon.start()
    targets = [f"--{link}=127.0.0.1:{daemon.address(index)[1]}" for index, link in enumerate(("udp", "tcp"))]
    result = run("simulate", *targets, "--speed=30", "--duration=30", "--faults=0.1", "--byte-order=big")
    intact = int(result.stdout.split("Intact")[1].split()[0].replace(",", ""))
    assert wait_until(lambda: daemon.has_health(frames_archived=intact))["frames_duplicate"] > 0
    assert not daemon.events("clock_warning")
