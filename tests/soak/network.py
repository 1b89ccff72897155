"""The soak's processes, and the sensors that send to them.

sensors -> receiver -> relay -> centre
                    -> JetStream -> archiver
"""

import struct
from collections import Counter
from pathlib import Path

import numpy as np

from tests.soak.ledger import MAY_BE_LOST, MUST_ARRIVE, REJECTED, Ledger, Tally
from tests.support import wire
from tests.support.manager import Manager
from tests.support.process import free_port
from tests.support.waiting import wait_until

OUTCOMES = ("frames_archived", "frames_duplicate", "frames_rejected", "frames_dropped", "kernel_drops")
_HEALTH = {"interval_s": 0.2}


class Network:
    def __init__(self, daemons, server, rng):
        self.server, self.rng = server, rng
        self.ledger, self.sent, self.outcomes = Ledger(wire.now()), 0, Counter()
        self.merged = 0
        link = {"transport": "tcp", "address": f"127.0.0.1:{free_port()}"}
        # Recovered frames keep their wrong checksums, and a merged file is sent again however old it is.
        behind = {"frames": {"checksum": "none", "search_files": True}, "health": _HEALTH}
        self.centre = daemons("centre", listen=[link | {"receive_buffer_mib": 1}], **behind).start()
        self.archiver = daemons("archiver", nats={"servers": server.urls, "publish": False, "consume": True}, **behind)
        self.receiver = daemons(
            "receiver",
            listen=[{"address": "127.0.0.1:0", "receive_buffer_mib": 1}, link | {"address": "127.0.0.1:0"}],
            archive={"buffer_mib": 1, "keep_days": 7},
            quarantine={"min_free_mib": 1},
            health=_HEALTH,
            relay=[link],
            nats={"servers": server.urls},
        )
        self.tallies = {each: Tally(self.ledger, each.data) for each in (self.receiver, self.centre, self.archiver)}
        self._manager, self._clock = Manager(self.receiver), self.receiver.config.with_name("clock")
        self._clock.write_bytes(bytes(8))
        self.archiver.start()
        self.start_receiver()
        self.connect()

    def start_receiver(self):
        self._manager.start(PYTHONPATH=str(Path(__file__).with_name("clock")), SOAK_CLOCK_FILE=str(self._clock))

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

    def send(self, count=2000, links=None):
        """New frames, of which some are spoilt, some come twice and some follow noise."""
        chosen = self.rng.choices(links or self.udp + self.tcp, k=count)
        luck = np.array([self.rng.random() for _ in chosen])
        fates = np.where(luck < 0.02, REJECTED, [MUST_ARRIVE if link in self.tcp else MAY_BE_LOST for link in chosen])
        for link, row, chance in zip(chosen, self.ledger.issue(fates), luck, strict=True):
            for _ in range(2 if 0.02 <= chance < 0.04 else 1):
                self.send_frame(link, (b"ping" if chance > 0.98 else b"") + row.tobytes())

    def send_frame(self, link, data):
        """A datagram is one frame, so that the kernel's count of lost datagrams is a count of frames."""
        for piece in wire.split(data, self.rng.randrange(30, 100) if link in self.tcp else len(data)):
            link.sendall(piece)
        self.sent += 1

    def settle(self):
        """The receiver's health, once it has an outcome for every frame sent."""

        def is_settled():
            health = self.receiver.has_health(buffer_bytes=0)
            return health and self.outcomes.total() + sum(health[name] for name in OUTCOMES) >= self.sent and health

        return wait_until(is_settled)

    def latest_file(self):
        return max(self.receiver.data.glob("*.bin"), key=lambda path: path.stat().st_mtime_ns)

    def check(self):
        for tally in self.tallies.values():
            tally.read_on()

    def wait_for_copy(self, daemon):
        """Until it holds just what the receiver does. Patience runs out only while it gains nothing."""
        self.settle()
        wanted, tally = self.tallies[self.receiver].read_on(), self.tallies[daemon]
        while len(differing := np.flatnonzero(tally.read_on() != wanted)):
            try:
                wait_until(tally.unread_bytes)
            except AssertionError:
                raise AssertionError(f"{daemon.data} differs in {len(differing)} frames: {differing}") from None
