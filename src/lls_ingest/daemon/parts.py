"""Builds the daemon's parts, each from those that it needs: from the disk up to the sockets."""

from collections.abc import Callable
from copy import copy
from typing import get_args

from lls_ingest.alarms.dispatcher import Dispatcher
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.audit.watch import QualityWatch
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.dialects.station_rules import StationRules
from lls_ingest.forwarding.forwarders import Forwarders
from lls_ingest.health.clock_watch import ClockWatch
from lls_ingest.health.station_watch import StationWatch
from lls_ingest.history.recorder import History
from lls_ingest.ingest.framer import Framer
from lls_ingest.maintenance.watch import MaintenanceWatch
from lls_ingest.metadata.keeper import MetadataKeeper
from lls_ingest.quarantine.keeper import Quarantine
from lls_ingest.quarantine.lines import Wire
from lls_ingest.receiving.batcher import Batcher, Inlet
from lls_ingest.receiving.filed import FiledFrames
from lls_ingest.receiving.pipeline import Pipeline
from lls_ingest.receiving.unwrapping import Unwrapper
from lls_ingest.reports.days import DaySummaries
from lls_ingest.settings.fields import EnvelopeChoice
from lls_ingest.settings.model import Settings
from lls_ingest.stations.modems import Modems
from lls_ingest.totals import Totals
from lls_ingest.transport.base import Sink, Wiring
from lls_ingest.transport.listeners import Listeners


class Parts:
    def __init__(self, settings: Settings, supervisor: Supervisor, clock: Callable[[], float]) -> None:
        totals = self.counted = Totals()
        self.directory = ArchiveDirectory.of(settings)
        self.files = DailyFiles(self.directory, settings)
        self.quarantine = Quarantine(self.directory, settings, totals)
        metadata = MetadataKeeper(self.directory, settings.stations)
        self.documents = metadata.streams
        modems = Modems()
        self.stations = StationWatch(settings, self.directory, metadata, modems, clock)
        self.host_clock = ClockWatch(self.directory, clock)
        self.maintenance = MaintenanceWatch(self.directory)
        self.history = History(self.directory, clock)
        self.days = DaySummaries(self.directory, settings, self.maintenance)
        self.quality = QualityWatch(settings, clock)
        self.rules = StationRules(settings, totals, self.stations.log_learned)
        self.pipeline = Pipeline(settings, totals, self.quarantine, self.rules, self.stations, self.files, clock)
        self.framer = Framer(self.rules.checksums, settings.limits.udp_senders)
        self.unwrapper = Unwrapper(self.framer, modems, totals)

        def keep_wires(wires: list[Wire]) -> None:
            self.quarantine.keep_wires(wires, clock())

        batcher = self.batcher = Batcher(
            self.unwrapper, self.framer, self.pipeline, self.files, keep_wires, totals, supervisor.guard
        )
        self.filed = FiledFrames(self.pipeline, self.files, totals)
        sinks: dict[str, Sink] = {setting: Inlet(batcher, setting) for setting in get_args(EnvelopeChoice)}
        sinks["metadata"] = self.documents
        self.listeners = Listeners(
            settings,
            Wiring(sinks, supervisor.guard, batcher, batcher.congested_bytes, totals, self.stations.denied),
        )
        self.forwarders = Forwarders(settings, self.filed)
        self.alarms = Dispatcher(settings, self.directory.state, self.history.record, supervisor, clock)

    def reconfigure(self, settings: Settings) -> None:
        self.listeners.reconfigure(settings)
        self.stations.reconfigure(settings)
        self.alarms.reconfigure(settings)
        self.days.settings = self.quality.settings = settings
        self.framer.max_udp_senders = settings.limits.udp_senders

    def totals(self) -> Totals:
        """Each term of the byte account is counted where it happens, so a leak would show as an imbalance."""
        totals = copy(self.counted)  # Its lists are replaced below, and never changed.
        totals.bytes_rejected_by_reason = dict(totals.bytes_rejected_by_reason)
        for part in (self.listeners, self.unwrapper, self.batcher, self.files, self.stations, self.forwarders):
            part.measure(totals)
        self.history.measure(totals)
        self.alarms.measure(totals)
        return totals
