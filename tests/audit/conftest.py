from datetime import timedelta

import pytest

from lls_ingest.formats.codes import FrameKind
from lls_ingest.simulator.faults import SensorFault
from lls_ingest.simulator.network import Network, Scenario
from tests.support import wire
from tests.support.metadata import station_list
from tests.support.process import run


class Storm:
    """Two simulated minutes of yesterday, in which X0001 is late and the antenna of X0002 is turned."""

    def __init__(self):
        self.time = (wire.now() - timedelta(days=1, hours=1)).replace(hour=12, minute=0, second=0)
        faults = tuple(map(SensorFault.parse, ["1:timing=6", "2:antenna"]))
        network = Network(Scenario(int(self.time.timestamp()), 120, stations=12, seed=1, faults=faults))
        self.day, self.places = self.time.date(), network.positions.tolist()
        self.frames = {FrameKind.STATUS: [], FrameKind.STROKE: []}
        for emission in network.emissions():
            self.frames[emission.frame[2]].append(emission.frame)

    def store(self, daemon):
        """The registry has each station 500 m out. X0012 is never heard."""
        places = [(round(east + 0.005, 4), north) for east, north in [*self.places, (100, 40)]]
        listed = daemon.config.with_name("list.csv")
        listed.write_text(station_list(*((f"X{n:04}", f"<站{n}>", place) for n, place in enumerate(places))))
        assert run("metadata", "import", listed, "--config", daemon.config).returncode == 0
        (daemon.data / wire.status_file(self.time)).write_bytes(b"".join(self.frames[FrameKind.STATUS]))
        (daemon.data / wire.flash_file(self.time)).write_bytes(b"".join(self.frames[FrameKind.STROKE]))


@pytest.fixture(scope="session")
def storm():
    return Storm()
