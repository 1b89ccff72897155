"""The daemon's watch over the stations: feeds the monitor, logs its changes, and keeps it over a restart."""

import asyncio
import math
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial

import structlog

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.background.supervisor import Supervisor
from lls_ingest.background.threads import in_thread
from lls_ingest.dialects.learning import LearnedRules
from lls_ingest.formats.beijing import BEIJING
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.health.pacing import Pacing
from lls_ingest.health.saved_stations import load_stations, save_stations
from lls_ingest.ingest.framer import Framer, Rejected, Sender
from lls_ingest.logs.throttle import Throttle
from lls_ingest.metadata.keeper import MetadataKeeper
from lls_ingest.metadata.store import Records
from lls_ingest.settings.model import Settings
from lls_ingest.stations.describe import describe_stations
from lls_ingest.stations.ledger import Arrival
from lls_ingest.stations.locator import Station
from lls_ingest.stations.modems import Modems
from lls_ingest.stations.monitor import Change, Monitor, Picture
from lls_ingest.stations.states import DEGRADED, SILENT
from lls_ingest.totals import Totals
from lls_ingest.transport.denied import DeniedSenders

log = structlog.get_logger()

_DIGEST_FRAMES = 2**15
_METADATA_S = 1.0
_SAVE_S = 60.0
_FORGETTING_S = 3600.0
_IDS_IN_HEALTH = 20
_EVENTS = {"ok": "station_recovered", "degraded": "station_degraded", "silent": "station_silent"}


class StationWatch:
    def __init__(
        self,
        settings: Settings,
        directory: ArchiveDirectory,
        metadata: MetadataKeeper,
        modems: Modems,
        clock: Callable[[], float],
    ) -> None:
        self._metadata = metadata
        self.denied = DeniedSenders(clock)
        self.has_registry = asyncio.Event()
        self._monitor = Monitor(settings.health.rules(), settings.limits.stations, time.monotonic(), modems)
        self._monitor.ledger.doubts_late_frames = settings.frames.search_files or bool(settings.relay)
        self.picture, _ = self._monitor.assess(clock(), time.monotonic())
        self._retired = settings.stations.retired
        self._directory = directory
        self._clock = clock
        self._records: Records | None = None
        self.registered: list[Station] = []
        self._arrivals: list[Arrival] = []
        self._rejected: list[Rejected] = []
        self._waiting_frames = 0
        self._pacing = Pacing()
        self._save_at = math.inf
        self._throttle = Throttle()

    def start(self, supervisor: Supervisor) -> None:
        self._monitor.recall(load_stations(self._directory), self._clock(), time.monotonic())
        supervisor.chore("metadata", _METADATA_S, self._keep_metadata)
        supervisor.chore("station state", _METADATA_S, self._save_when_due)
        supervisor.every(_FORGETTING_S, self._register)

    def reconfigure(self, settings: Settings) -> None:
        self._monitor.reconfigure(settings.health.rules(), settings.limits.stations)
        self._pacing.hurry()

    def observe(self, arrivals: list[Arrival], rejected: list[Rejected]) -> None:
        """Batches wait for the next `assess`: NumPy's cost is per call far more than per frame."""
        self._arrivals += arrivals
        for arrival in arrivals:
            self._waiting_frames += len(arrival.streams)
            self._pacing.note(arrival.senders)
        if rejected:
            self._rejected += [piece for piece in rejected if piece.frames]
            self._waiting_frames += len(rejected)
        if self._waiting_frames >= _DIGEST_FRAMES:
            self._digest()

    def assess(self, is_listening: bool) -> None:
        if is_listening and not self._pacing.is_due(time.monotonic()):
            return
        self._digest()
        if not self.has_registry.is_set():
            return
        self._name_denied()
        if not is_listening:
            self._monitor.excuse(time.monotonic())
        offset_before_s = self.picture.host_clock_offset_s
        self.picture, changes = self._monitor.assess(self._clock(), time.monotonic())
        self._pacing.rest(self.picture, self._monitor.rules, time.monotonic())
        if changes:
            self._log_changes(self.picture, changes)
            self._save_at = 0.0
        if (offset_s := self.picture.host_clock_offset_s) is not None and offset_before_s is None:
            advice = "most stations disagree with this host's clock by the same amount: check NTP here"
            log.warning("host_clock_suspect", host_ahead_s=round(offset_s), advice=advice)
        elif offset_s is None and offset_before_s is not None:
            log.info("host_clock_recovered")
        locator = self._monitor.ledger.locator
        if len(locator.stations) >= locator.limit and self._monitor.ledger.frames_without_station:
            self._throttle.warning("station_limit_reached", limit=locator.limit)

    def log_learned(self, learned: list[LearnedRules]) -> None:
        locator = self._monitor.ledger.locator
        for station, rules in learned:
            index = locator.nearest(station.longitude, station.latitude)
            log.info("checksum_learned", station=station.id if index < 0 else locator.stations[index].id, rules=rules)

    def measure(self, totals: Totals) -> None:
        picture = self.picture
        totals.stations_ok, totals.stations_degraded, totals.stations_silent = picture.counts().values()
        totals.degraded_ids, totals.silent_ids = (
            [picture.stations[index].id for index in (picture.states == state).nonzero()[0][:_IDS_IN_HEALTH]]
            for state in (DEGRADED, SILENT)
        )
        totals.frames_without_station = self._monitor.ledger.frames_without_station
        totals.metadata_documents_dropped = self._metadata.streams.documents_dropped

    def saving_at_stop(self) -> Callable[[], None]:
        """The disk work that a stop needs, for a thread."""
        self.assess(is_listening=False)
        save = self._saving()

        def finish() -> None:
            self._metadata.save_documents()
            save()

        return finish

    def _digest(self) -> None:
        if self._arrivals or self._rejected:
            self._monitor.ledger.record(self._arrivals, self._rejected, time.monotonic())
            self._save_at = min(self._save_at, time.monotonic() + _SAVE_S)
        self._arrivals, self._rejected, self._waiting_frames = [], [], 0

    def _name_denied(self) -> None:
        if not (samples := self.denied.take_samples()):
            return
        framer = Framer(NO_CHECKSUM)
        for number, (_, data) in enumerate(samples):
            framer.feed(Sender("denied", "", number), data)
        framer.end_all()
        batch = framer.take(0.0)
        for frames, streams, _ in batch.found:
            stations = self._monitor.ledger.note_denied(frames, time.monotonic())
            for stream, station in zip(streams.tolist(), stations, strict=True):
                denied, _ = samples[batch.senders[stream].port]
                denied.station = station or denied.station

    async def _keep_metadata(self) -> None:
        try:
            self._adopt(await in_thread(self._metadata.stations))
        finally:
            self.has_registry.set()  # Even if that failed: stations are better watched nameless than not.
        await in_thread(partial(self._metadata.tend, datetime.fromtimestamp(self._clock(), BEIJING)))

    def _adopt(self, records: Records) -> None:
        if records is self._records:
            return
        self._records = records
        self.registered = [Station.of(record) for record in records if record.station_id not in self._retired]
        self._register()
        if records:
            log.info("registry_loaded", stations=len(self.registered))
        for one, other, distance_km in self._monitor.ledger.locator.too_close():
            log.warning("stations_too_close", stations=[one.id, other.id], distance_m=round(distance_km * 1000))

    def _register(self) -> None:
        if self._records is not None:
            self._digest()
            self._monitor.register(self.registered, time.monotonic())
            self._pacing.hurry()

    async def _save_when_due(self) -> None:
        if time.monotonic() >= self._save_at:
            self._save_at = math.inf
            await in_thread(self._saving())

    def _saving(self) -> Callable[[], None]:
        states = self._monitor.saved_states()
        return partial(save_stations, self._directory, states) if states else lambda: None

    def _log_changes(self, picture: Picture, changes: list[Change]) -> None:
        described = describe_stations(picture, [change.station for change in changes])
        for change, station in zip(changes, described, strict=True):
            who = {"station": station["id"], "name": station["name"], "sender": station["sender"]}
            if change.was is None:
                place = {name: station[name] for name in ("longitude", "latitude", "registered")}
                log.info("station_seen", **who, **place)
                continue
            state, status = station["state"], station["status"] or {}
            why: dict[str, object] = {"reasons": station["reasons"]}
            why |= {reason: status[reason] for reason in station["reasons"] if reason in status}
            if "clock" in station["reasons"]:
                why["delay_s"] = station["delay_s"]
            if state == "silent":
                silent_s = time.monotonic() - picture.rows["heard_s"][change.station]
                why |= {
                    "last_frame": station["last_frame"],
                    "silent_s": round(silent_s) if silent_s < math.inf else None,
                }
            report = log.info if state == "ok" else log.warning
            report(_EVENTS[state], **who, state=state, was=change.was, **why)
