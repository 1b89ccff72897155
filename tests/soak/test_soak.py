"""Numbered frames through random trouble: each is archived, a duplicate, rejected, or counted as lost.

LLS_SOAK_ROUNDS makes it longer, and LLS_SOAK_SEED different.
"""

import os
import random
import resource
import signal
from collections import Counter

from tests.support import wire
from tests.support.manager import Manager
from tests.support.waiting import wait_until

ROUNDS = int(os.environ.get("LLS_SOAK_ROUNDS", "12"))
SEED = int(os.environ.get("LLS_SOAK_SEED", "484"))
OUTCOMES = ("frames_archived", "frames_duplicate", "frames_rejected", "frames_dropped", "kernel_drops")


class Soak:
    def __init__(self, daemon):
        listen = [
            {"address": "127.0.0.1:0", "receive_buffer_mib": 1},
            {"transport": "tcp", "address": "127.0.0.1:0"},
        ]
        self.daemon = daemon.configure(listen=listen, archive={"buffer_mib": 1}, health={"interval_s": 0.2})
        self.manager = Manager(daemon)
        self.manager.start()
        self.rng, self.now = random.Random(SEED), wire.now()
        self.sent = self.serial = 0
        self.good, self.good_on_tcp, self.ended = set(), set(), Counter()
        self.connect()

    def connect(self):
        self.udp, self.tcp = ([link() for _ in range(3)] for link in (self.daemon.udp, self.daemon.tcp))

    def send(self, count, links):
        """A datagram is one frame, so that the kernel's count of lost datagrams is a count of frames."""
        for _ in range(count):
            self.serial += 1
            link, frame, luck = self.rng.choice(links), wire.stroke(self.serial, self.now), self.rng.random()
            if luck < 0.02:
                copies = [wire.with_bad_checksum(frame)]
            else:
                copies = [frame] * (2 if luck < 0.04 else 1)
                self.good.add(frame)
                self.good_on_tcp.update([frame] if link in self.tcp else [])
            for copy in copies:
                data = (b"ping" if luck > 0.98 else b"") + copy
                for piece in wire.split(data, self.rng.randrange(30, 100) if link in self.tcp else len(data)):
                    link.sendall(piece)
            self.sent += len(copies)

    def settle(self):
        def is_settled():
            health = self.daemon.has_health(buffer_bytes=0)
            return health and self.ended.total() + sum(health[name] for name in OUTCOMES) == self.sent and health

        return wait_until(is_settled)

    def limit_files(self, size):
        resource.prlimit(self.daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def retire(self, totals):
        self.ended.update({name: totals[name] for name in OUTCOMES})

    def calm(self):
        self.send(2000, self.udp + self.tcp)

    def restart(self):
        self.calm()
        self.retire(self.daemon.stop())
        self.send(500, self.udp + self.tcp)
        self.manager.start()

    def stall(self):
        self.daemon.freeze()
        self.send(5000, self.udp)
        self.daemon.thaw()

    def full_disk(self):
        # The limit is on every file, so it must leave the log room to grow.
        while len(self.daemon.archived()) < self.daemon.log.stat().st_size + 200_000:
            self.calm()
        self.limit_files(len(self.daemon.archived()) + self.rng.randrange(1000))
        self.send(self.rng.choice([3000, 20_000]), self.udp)
        self.send(300, self.tcp)
        self.limit_files(resource.RLIM_INFINITY)

    def reload(self):
        self.daemon.process.send_signal(signal.SIGHUP)
        self.calm()

    def reconnect(self):
        self.calm()
        for link in self.udp + self.tcp:
            link.close()
        self.connect()

    def crash(self):
        """Only when all is read, since a killed process takes its counts with it."""
        self.retire(self.settle())
        self.daemon.kill()
        with (self.daemon.data / wire.flash_file(self.now)).open("ab") as file:
            file.write(self.rng.choice([wire.stroke()[:40], bytes(88), bytes(4096)]))
        self.manager.start()
        self.connect()


def test_every_frame_sent_is_accounted_for(daemon, record_property):
    soak = Soak(daemon)
    troubles = [soak.restart, soak.stall, soak.full_disk, soak.reload, soak.reconnect, soak.crash]
    plan = (troubles * ROUNDS)[:ROUNDS]
    soak.rng.shuffle(plan)
    for trouble in plan:
        trouble()
    soak.settle()
    soak.retire(daemon.stop())
    record_property("outcomes", dict(soak.ended, sent=soak.sent))

    archived = wire.split(daemon.archived())
    assert soak.ended.total() == soak.sent
    assert len(set(archived)) == len(archived) == soak.ended["frames_archived"]
    assert soak.good_on_tcp <= set(archived) <= soak.good
    assert len(soak.good) - len(archived) <= soak.ended["frames_dropped"] + soak.ended["kernel_drops"]
