"""Listeners behind a proxy: the real HAProxy, and sockets that play one where it would never misbehave."""

import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, closing, suppress

import pytest
from pydantic import ValidationError

from lls_ingest.settings.model import Listen
from lls_ingest.systemd.handover import Memory
from lls_ingest.totals import Totals
from lls_ingest.transport import proxied
from lls_ingest.transport.base import Wiring
from tests.support import wire
from tests.support.manager import Manager
from tests.support.waiting import PATIENCE_S, wait_until
from tests.support.wiring import NO_BATCHES

NOW = wire.now()
PROXY, MODEM, STRANGER = "127.0.0.5", "127.0.1.7", "127.0.2.7"
HAPROXY = shutil.which("haproxy") or shutil.which("haproxy", path="/usr/sbin")
NOISE = ("sender_denied", "connection_refused", "proxy_header_rejected", "bytes_rejected")


def configure(daemon, proxies=(PROXY,), allow=("127.0.1.0/24",), **sections):
    listen = {"transport": "tcp", "address": "127.0.0.1:0", "proxies": proxies, "allow": allow}
    return daemon.configure(listen=[listen], **sections)


def header(source=MODEM):
    return f"PROXY TCP4 {source} 127.0.0.1 4001 18484\r\n".encode()


def sending(daemon, data, source=PROXY):
    (sock := daemon.tcp(source, index=0)).sendall(data)
    return sock


def is_closed(sock):
    with suppress(ConnectionResetError):
        return sock.recv(1) == b""
    return True


def behind_haproxy(daemon, options):
    """Returns a function that connects a modem."""
    front = daemon.enter_context(socket.create_server(("127.0.0.1", 0)))
    config = daemon.config.with_name("haproxy.cfg")
    config.write_text(
        f"global\n maxconn 50\nlisten sensors\n mode tcp\n bind fd@{front.fileno()}\n"
        " timeout connect 30s\n timeout client 1m\n timeout server 1m\n"
        f" server receiver 127.0.0.1:{daemon.address(0)[1]} source {PROXY} check inter 50ms fall 999 {options}\n"
    )
    process = daemon.enter_context(subprocess.Popen([HAPROXY, "-db", "-f", config], pass_fds=[front.fileno()]))
    daemon.callback(process.kill)
    return lambda source: daemon.enter_context(socket.create_connection(front.getsockname(), PATIENCE_S, (source, 0)))


@pytest.mark.skipif(not HAPROXY, reason="needs haproxy")
@pytest.mark.parametrize(
    "options",
    ["send-proxy", "send-proxy-v2", "send-proxy-v2 proxy-v2-options crc32c"],
    ids=["version 1", "version 2", "optional fields"],
)
def test_haproxy_passes_on_the_real_source_and_its_checks_make_no_noise(daemon, options):
    connect = behind_haproxy(configure(daemon, limits={"connections_per_address": 1}).start(), options)
    wait_until(lambda: (health := daemon.has_health()) and health["proxy_checks"] >= 3)
    assert [daemon.events(name) for name in NOISE] == [[]] * len(NOISE)

    frames, modems = wire.strokes(range(2), NOW), [connect(MODEM), connect("127.0.1.8")]
    for modem, frame in zip(modems, frames, strict=True):
        modem.sendall(frame)
    daemon.wait_for_frames(frames)
    assert (is_closed(connect(STRANGER)), daemon.wait_for("sender_denied")["host"]) == (True, STRANGER)
    assert (is_closed(connect(MODEM)), MODEM in daemon.wait_for("connection_refused")["sender"]) == (True, True)
    modems[0].sendall(wire.with_bad_checksum(wire.stroke(3, NOW)) + wire.stroke(4, NOW))
    assert wait_until(daemon.quarantined)[0]["sender"] == f"tcp://{MODEM}:{modems[0].getsockname()[1]}"
    assert daemon.stop()["proxy_headers_rejected"] == 0


def test_header_is_required_of_a_proxy_and_believed_of_nobody_else(daemon):
    configure(daemon).start()
    assert is_closed(sending(daemon, wire.stroke(1, NOW)))
    assert daemon.wait_for("proxy_header_rejected")["reason"] == "no header"
    assert is_closed(sending(daemon, header() + wire.stroke(2, NOW), STRANGER))
    assert is_closed(sending(daemon, b"PROXY UNKNOWN\r\n" + wire.stroke(3, NOW)))
    direct = sending(daemon, header("127.0.1.99") + wire.stroke(4, NOW), MODEM)
    totals = daemon.stop()
    assert (daemon.archived(), totals["connections_denied"]) == (wire.stroke(4, NOW), 2)
    assert daemon.quarantined()[0]["sender"] == f"tcp://{MODEM}:{direct.getsockname()[1]}"


def test_checks_are_only_counted_and_an_unfinished_header_is_closed(daemon):
    unfinished = sending(configure(daemon).start(), header()[:-1])
    for check in (b"", b"PROXY UNKNOWN\r\n", header(PROXY), b"\r\n\r\n\0\r\nQUIT\n\x20\0\0\0"):
        sending(daemon, check).close()
    daemon.wait_for_health(proxy_checks=4, connections_denied=0, bytes_received=0)
    assert is_closed(unfinished)
    assert daemon.wait_for("proxy_header_rejected")["reason"] == "timed out"
    assert [len(daemon.events(name)) for name in NOISE] == [0, 0, 1, 0]


def test_reload_judges_the_real_source_and_the_proxy(daemon):
    def reload(**keys):
        configure(daemon, **keys).process.send_signal(signal.SIGHUP)

    configure(daemon).start()
    unfinished, kept, barred = (sending(daemon, data) for data in (b"PRO", header(), header("127.0.1.8")))
    daemon.wait_for_health(connections=2)
    reload(allow=[MODEM])
    assert is_closed(barred)
    kept.sendall(wire.stroke(1, NOW))
    daemon.wait_for_archive(wire.stroke(1, NOW))
    reload(proxies=[])
    assert (is_closed(kept), is_closed(unfinished)) == (True, True)


def test_restart_keeps_the_real_source_and_a_half_read_header(daemon):
    manager, frames = Manager(configure(daemon)), wire.strokes(range(3), NOW)
    manager.start()
    streams = [header() + frame for frame in frames]
    cuts = [len(header()) + 40, 20, 0]
    links = [sending(daemon, stream[:cut]) for stream, cut in zip(streams, cuts, strict=True)]
    barred = sending(daemon, header("127.0.1.8"))
    daemon.stop()
    configure(daemon, allow=[MODEM])
    manager.start().stop()
    manager.start()
    for link, stream, cut in zip(links, streams, cuts, strict=True):
        link.sendall(stream[cut:])
    daemon.wait_for_frames(frames)
    assert is_closed(barred)
    links[0].sendall(b"noise" + wire.stroke(9, NOW))
    assert wait_until(daemon.quarantined)[0]["sender"] == f"tcp://{MODEM}:4001"


def test_memory_of_version_1_is_read_with_and_without_a_proxys_connections():
    assert Memory.model_validate_json(b'{"version":1,"tails":[],"unwritten":[],"kernel_drops":{}}') == Memory()
    text = b'{"version":1,"proxy_sources":{"7":["192.0.2.7",4001]},"proxy_headers":{"8":"UFJP"}}'
    memory = Memory.model_validate_json(text)
    assert (memory.proxy_sources, memory.proxy_headers) == ({7: ("192.0.2.7", 4001)}, {8: b"PRO"})


def test_proxies_are_refused_on_udp():
    with pytest.raises(ValidationError, match="TCP only"):
        Listen(transport="udp", proxies=[PROXY])


class Reading(ExitStack):
    """A header reader under a clock that the test sets."""

    def __init__(self, allows=False):
        super().__init__()
        self.now, self.admitted, self.totals = 0.0, [], Totals()
        wiring = Wiring({}, lambda call: call(), NO_BATCHES, lambda: 0, self.totals)
        poller = self.enter_context(closing(wiring.new_poller()))
        self.reader = proxied.HeaderReader(wiring, poller, self._admit, lambda _: allows, lambda: self.now)

    def _admit(self, sock, source, _proxy):
        self.admitted.append((source, sock))

    def add(self, data):
        ours, theirs = map(self.enter_context, socket.socketpair())
        theirs.settimeout(PATIENCE_S)
        theirs.sendall(data)
        self.reader.add(ours, (PROXY, 5000))
        return theirs

    def waiting_at(self, now):
        self.now = now
        self.reader.end_overdue()
        return len(self.reader.sockets())


async def test_header_may_come_byte_by_byte_and_nothing_behind_it_is_taken():
    with Reading() as reading:
        proxy = reading.add(b"")
        for byte in header() + b"frame":
            proxy.send(bytes([byte]))
            reading.reader.read_all()
        ((source, sock),) = reading.admitted
        assert (source, sock.recv(99)) == ((MODEM, 4001), b"frame")


async def test_unfinished_headers_are_bounded_in_number_and_time(monkeypatch):
    monkeypatch.setattr(proxied, "MOST_WAITING", 3)
    with Reading() as reading:
        oldest, dripping, late, silent = (reading.add(data) for data in (b"P", b"P", b"P", b""))
        assert (is_closed(oldest), reading.totals.proxy_headers_rejected) == (True, 1)
        assert reading.waiting_at(4.9) == 3
        dripping.send(b"R")
        late.send(header()[1:])
        assert (reading.waiting_at(5), is_closed(dripping), is_closed(silent)) == (0, True, True)
        assert (len(reading.admitted), reading.totals.proxy_headers_rejected, reading.totals.proxy_checks) == (1, 2, 1)


@pytest.mark.parametrize("allows", [False, True])
async def test_quiet_connection_of_the_proxys_own_stays_only_if_the_proxy_is_allowed(allows):
    with Reading(allows) as reading:
        reading.add(b"PROXY UNKNOWN\r\n")
        assert (reading.waiting_at(4.9), reading.waiting_at(5)) == (1, 0)
        assert [source for source, _ in reading.admitted] == [(PROXY, 5000)] * allows
        assert (reading.totals.proxy_checks, reading.totals.proxy_headers_rejected) == (not allows, 0)
