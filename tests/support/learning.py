"""A framer with a learner, and frames to teach it with."""

from datetime import timedelta

from lls_ingest.dialects.learning import ChecksumLearner
from lls_ingest.formats.checksum import rule_named
from lls_ingest.ingest.framer import Framer, with_rescued
from tests.support import wire
from tests.support.streams import TCP


class Receiver:
    def __init__(self, configured="sum8:0", **limits):
        self.learner = ChecksumLearner(rule_named(configured), **limits)
        self.framer, self.accepted = Framer(self.learner), []

    def receive(self, *frames, sender=TCP):
        self.framer.feed(sender, b"".join(frames))
        batch = self.framer.take(0)
        for found in with_rescued(batch, self.learner.review(batch).rescued).found:
            self.accepted += map(bytes, found.frames.rows)
        return [entry.rules for entry in self.learner.learned()]


def statuses(count, rule, start=wire.NOON, **fields):
    return [wire.status(start + timedelta(seconds=30 * n), rule=rule, **fields) for n in range(count)]


def damaged(frame, offset, change):
    return frame[:offset] + bytes([change(frame[offset]) % 256]) + frame[offset + 1 :]
