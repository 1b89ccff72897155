"""The soak's processes, and the sensors that send to them.

sensors -> receiver -> relay -> centre
                    -> JetStream -> archiver
"""

import socket
import struct
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from tests.soak.ledger import MAY_BE_LOST, MUST_ARRIVE, REJECTED, SIZE, Ledger, Tally
from tests.support import wire
from tests.support.manager import Manager
from tests.support.process import free_port
from tests.support.waiting import PATIENCE_S, wait_until

SERVER_SYNC_S = 3
"""What the receiver is told of the server. Each power cut makes it publish about this much again."""
_STREAM_BYTES = 2**29
"""The server reads all of its stream after a power cut. This is many times what the archiver may lag by."""
_MOST_LAG_FRAMES = 300_000
OUTCOMES = ("frames_archived", "frames_duplicate", "frames_rejected", "frames_dropped", "kernel_drops")
_HEALTH = {"interval_s": 0.1}
_SYNC = {"sync_interval_s": 0.1}
_NOISE = b"ping"
_UDP_SEGMENT, _SEGMENTS_PER_WRITE = 103, 64
_WRITES_PER_LINK = 32
_BURST_FRAMES, _BURST_UDP_FRAMES = 30_000, 3000
_SPOILT_BURST_FRAMES = 500
_SLOWEST_READING_FRAMES_PER_S = 200_000


def events_of(daemon):
    return [line for line in daemon.log.read_text().splitlines(keepends=True) if '"event": "health"' not in line]


class Network:
    def __init__(self, daemons, server, rng, buffer_mib):
        self.server, self.rng = server, rng
        self.ledger, self.sent, self.outcomes = Ledger(wire.now()), 0, Counter()
        self.merged = 0
        wait_until(
            lambda: server.ask(lambda js: js.add_stream(name="LLS", subjects=["lls.>"], max_bytes=_STREAM_BYTES))
        )
        link = {"transport": "tcp", "address": f"127.0.0.1:{free_port()}"}
        # Recovered frames keep their wrong checksums, and a merged file is sent again however old it is.
        behind = {"frames": {"checksum": "none", "search_files": True}, "health": _HEALTH}
        behind["archive"] = _SYNC | {"buffer_mib": 16}  # Or a backlog in it would pass for a leak.
        self.centre = daemons("centre", listen=[link | {"receive_buffer_mib": 1}], **behind)
        self.archiver = daemons("archiver", nats={"servers": server.urls, "publish": False, "consume": True}, **behind)
        self.receiver = daemons(
            "receiver",
            listen=[{"address": "127.0.0.1:0", "receive_buffer_mib": 1}, link | {"address": "127.0.0.1:0"}],
            archive=_SYNC | {"buffer_mib": buffer_mib, "keep_days": 7},
            quarantine={"min_free_mib": 1},
            health=_HEALTH,
            relay=[link],
            nats={"servers": server.urls, "server_sync_interval_s": SERVER_SYNC_S},
        )
        self.ends = {"receiver": self.receiver, "centre": self.centre, "archiver": self.archiver}
        self.tallies = {each: Tally(self.ledger, each.data) for each in self.ends.values()}
        self._manager, self._clock = Manager(self.receiver), self.receiver.config.with_name("clock")
        self._clock.write_bytes(bytes(8))
        self.start(self.centre, self.archiver, self.receiver)
        self.connect()

    def start(self, *daemons):
        """A start empties the log, so its events are kept beside it."""
        for daemon in daemons:
            if daemon.log.exists():
                with daemon.log.with_name("earlier.jsonl").open("a") as earlier:
                    earlier.writelines(events_of(daemon))
            if daemon is self.receiver:
                self._manager.start(PYTHONPATH=str(Path(__file__).with_name("clock")), SOAK_CLOCK_FILE=str(self._clock))
            else:
                daemon.start()

    def stop_receiver(self):
        self.count_outcomes(self.receiver.stop())

    def count_outcomes(self, totals):
        self.outcomes.update({name: totals[name] for name in OUTCOMES})

    def set_clock(self, offset_s):
        """The receiver's alone."""
        with self._clock.open("r+b") as file:
            file.write(struct.pack("q", offset_s))

    def connect(self):
        self.udp, self.tcp = ([link() for _ in range(3)] for link in (self.receiver.udp, self.receiver.tcp))

    @property
    def patience_s(self):
        """A process that finds no saved keys reads the day's file before it can tell what is in it."""
        return PATIENCE_S + self.ledger.count / _SLOWEST_READING_FRAMES_PER_S

    def send(self, count=2000, links=None, odd_share=0.02, spoils=True):
        """New frames, of which one `odd_share` is spoilt, one comes twice and one follows noise."""
        links, rng = links or self.udp + self.tcp, np.random.default_rng(self.rng.getrandbits(64))
        for link, share in zip(links, rng.multinomial(count, [1 / len(links)] * len(links)), strict=True):
            is_spoilt, is_doubled, is_noisy = rng.random(share) // odd_share == np.arange(3)[:, None]
            fate = MUST_ARRIVE if link in self.tcp else MAY_BE_LOST
            rows = self.ledger.issue(np.where(is_spoilt & spoils, REJECTED, fate))
            rows, is_noisy = (each.repeat(1 + is_doubled, axis=0) for each in (rows, is_noisy))
            (self.send_stream if link in self.tcp else self._send_datagrams)(link, rows, np.flatnonzero(is_noisy))

    def send_until(self, total):
        """The traffic between faults. Most is on TCP, which sets the pace, so that little is lost.

        Its spoilt frames come together, since the checksum learner weighs each frame of a batch that has one.
        """
        if self.ledger.count + _SPOILT_BURST_FRAMES < total:
            self.send(_SPOILT_BURST_FRAMES)
        while (count := min(total - self.ledger.count, _BURST_FRAMES)) > 0:
            on_udp = count * _BURST_UDP_FRAMES // _BURST_FRAMES
            self.send(on_udp, self.udp, odd_share=1e-4, spoils=False)
            self.send(count - on_udp, self.tcp, odd_share=1e-4, spoils=False)
            if self.ledger.count >= total:
                self.settle()  # A fault may stop the receiver and send on, so the sockets must have room.

    def send_stream(self, link, rows, after_noise=()):
        """In writes that end anywhere in a frame."""
        data = _NOISE.join(part.tobytes() for part in np.split(rows, after_noise))
        link.settimeout(self.patience_s)
        for piece in wire.split(data, len(data) // _WRITES_PER_LINK + self.rng.randrange(30, 100)):
            link.sendall(piece)
        self.sent += len(rows)

    def _send_datagrams(self, link, rows, after_noise):
        """The kernel cuts each write into datagrams of one frame, so its count of lost ones is a count of frames."""
        noise = np.tile(np.frombuffer(_NOISE, np.uint8), (len(after_noise), 1))
        for datagrams in (np.delete(rows, after_noise, axis=0), np.hstack([noise, rows[after_noise]])):
            size = datagrams.shape[1]
            for piece in wire.split(datagrams.tobytes(), size * _SEGMENTS_PER_WRITE):
                link.sendmsg([piece], [(socket.SOL_UDP, _UDP_SEGMENT, struct.pack("H", size))])
        self.sent += len(rows)

    def settle(self):
        """The receiver's health, once it has an outcome for every frame sent."""

        def is_settled():
            health = self.receiver.has_health(buffer_bytes=0)
            return health and self.outcomes.total() + sum(health[name] for name in OUTCOMES) >= self.sent and health

        return wait_until(is_settled, self.patience_s)

    def latest_file(self):
        return max(self.receiver.data.glob("*.bin"), key=lambda path: path.stat().st_mtime_ns)

    def check(self):
        """What the files have gained. A copy that lags far behind is waited for, since the stream has a limit."""
        for tally in self.tallies.values():
            tally.read_on()
        for daemon in (self.centre, self.archiver):
            self._wait_for_count(daemon, self.tallies[self.receiver].count - _MOST_LAG_FRAMES)

    def check_account(self):
        """Of all frames so far, at every end."""
        self.wait_for_copy(self.centre)
        self.wait_for_copy(self.archiver)
        health = self.settle()
        counted = sum(self.outcomes[name] + health[name] for name in ("frames_dropped", "kernel_drops"))
        self.ledger.check_account(self.tallies[self.receiver].held(), counted)

    def wait_for_copy(self, daemon):
        """Until it holds just what the receiver does."""
        self.settle()
        (wanted := self.tallies[self.receiver]).read_on()
        self._wait_for_count(daemon, wanted.count)
        self.tallies[daemon].check_same(wanted)

    def _wait_for_count(self, daemon, count):
        (tally := self.tallies[daemon]).read_on()
        while tally.count < count:
            if not self._is_working(daemon):
                tally.check_same(self.tallies[self.receiver])
            tally.read_on()

    def _is_working(self, daemon):
        """Repeats count as work: a power cut or a merge can bring very many."""

        def progress():
            health = daemon.has_health()
            return health and health["frames_archived"] + health["frames_duplicate"]

        before = progress()
        with suppress(AssertionError):
            return wait_until(
                lambda: self.tallies[daemon].unread_bytes() >= SIZE or progress() != before, self.patience_s
            )
        return False
