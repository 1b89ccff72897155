from datetime import timedelta

from lls_ingest.ingest.duplicates import DuplicateFilter
from lls_ingest.settings.health import Health
from lls_ingest.stations.describe import describe_stations
from lls_ingest.stations.ledger import Arrival
from lls_ingest.stations.locator import Station
from lls_ingest.stations.monitor import Monitor
from lls_ingest.totals import Totals
from tests.support import wire
from tests.support.streams import TCP, new_framer

PLACES = {name: (110 + index, 30) for index, name in enumerate("ABCDE")}
MISSING = (999999, 999999)


class Bench:
    """A monitor on a clock that moves only when told."""

    def __init__(self, names="A", step_s=5):
        self.step_s = step_s
        self.seconds, self.host_ahead_s, self.log, self.names = 1000, 0, [], names
        self.duplicates = DuplicateFilter(Totals())
        self.restart([])

    def restart(self, states):
        self.monitor = Monitor(Health().rules(), 100, self.seconds)
        self.monitor.recall(states, self.now.timestamp(), self.seconds)
        self.monitor.register([Station(name, name, *PLACES[name]) for name in self.names], self.seconds)

    @property
    def now(self):
        return wire.NOON + timedelta(seconds=self.seconds)

    def send(self, *frames, sender=TCP):
        framer = new_framer()
        framer.feed(sender, b"".join(frames))
        batch = framer.take(0)
        arrival_s = self.now.timestamp() + self.host_ahead_s
        arrivals = [
            Arrival(found, self.duplicates.admit(found, 10**9)[0], streams, batch.senders, arrival_s)
            for found, streams, _ in batch.found
        ]
        self.monitor.ledger.record(arrivals, batch.rejected, self.seconds)
        self.wait(0)

    def wait(self, seconds):
        for step in [seconds % self.step_s] + [self.step_s] * (seconds // self.step_s):
            self.seconds += step
            self.picture, changes = self.monitor.assess(self.now.timestamp() + self.host_ahead_s, self.seconds)
            self.log += [
                f"{each['id']} {each['state']}" for each in self.describe(*(c.station for c in changes if c.was))
            ]

    def report(self, periods=1, names=None, late_s=0, **fields):
        """The stations report in turn, spread over each period."""
        names = names or self.names
        for name in names * periods:
            self.send(wire.status(self.now - timedelta(seconds=late_s), place=PLACES[name], **fields))
            self.wait(30 // len(names))

    def describe(self, *indexes):
        return describe_stations(self.picture, list(indexes))

    def __getitem__(self, key):
        return self.describe(0)[0][key]
