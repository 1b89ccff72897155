"""Each station's checksum rule: the configured one, and those learned and kept in `state/checksums.json`."""

from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Literal

from pydantic import BaseModel, Field

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.background.threads import in_thread
from lls_ingest.dialects.learning import ChecksumLearner, LearnedRules
from lls_ingest.dialects.senders import lacks_fix
from lls_ingest.formats.checksum import NO_CHECKSUM, Checksums, rule_named
from lls_ingest.ingest.framer import Batch, whole_frames, with_rescued
from lls_ingest.settings.model import Settings
from lls_ingest.stations.locator import Station
from lls_ingest.storage.state import Latitude, Longitude, Name, load_state, save_state
from lls_ingest.totals import Totals


class _Learned(BaseModel):
    station: Name
    longitude: Longitude
    latitude: Latitude
    rules: list[Name] = Field(fail_fast=True)
    host: Name = ""
    """Where it was last heard from. Optional, so that the version stays and earlier releases read the file too."""


class _Saved(BaseModel):
    version: Literal[1] = 1
    stations: list[_Learned] = Field([], fail_fast=True)


class StationRules:
    def __init__(self, settings: Settings, totals: Totals, announce: Callable[[list[LearnedRules]], None]) -> None:
        self._totals, self._announce = totals, announce
        self._path = ArchiveDirectory.of(settings).state / "checksums.json"
        self._learner: ChecksumLearner | None = None
        self._is_saved, self._configured = True, settings.frames.checksum
        self._told: tuple[list[Station], list[list[str]]] = [], []
        rule = rule_named(settings.frames.checksum)
        if settings.frames.learn_checksum and rule is not NO_CHECKSUM:
            self._learner = ChecksumLearner(rule, settings.limits.stations)
            saved = load_state(self._path, _Saved).stations
            places = (Station(each.station, "", each.longitude, each.latitude, False) for each in saved)
            learned = [LearnedRules(place, each.rules) for place, each in zip(places, saved, strict=True)]
            self._learner.recall(learned, {each.station: each.host for each in saved})
        self.checksums: Checksums = self._learner or rule

    def of_stations(self, stations: list[Station]) -> list[list[str]]:
        """For each, the rules learned or else the configured one. Worked out again only after a change."""
        if stations != self._told[0]:
            rules_at = self._learner.rules_at if self._learner else lambda *_: []
            self._told = stations, [rules_at(each.longitude, each.latitude) or [self._configured] for each in stations]
        return self._told[1]

    def rescue(self, batch: Batch) -> Batch:
        """Learns from a batch that was scanned under `checksums`, and adds the frames that have turned out good."""
        if not self._learner or not (batch.found or batch.rejected):
            return batch
        rescued, learned, has_changed = self._learner.review(batch)
        if learned:
            self._announce(learned)
        self._totals.checksum_tables_emptied = self._learner.times_forgotten
        if has_changed:
            self._is_saved, self._told = False, ([], [])
        if not rescued:
            return batch
        self._totals.count_rescued(sum(len(piece.raw) for piece in rescued), len(rescued))
        # Frames without a fix come this way for as long as it is lost, and are no sign of a bad link.
        good = {
            piece for frames, pieces in whole_frames(rescued) for piece in compress(pieces, lacks_fix(frames).tolist())
        }
        return with_rescued(batch._replace(rejected=[piece for piece in batch.rejected if piece not in good]), rescued)

    def saving(self) -> Callable[[], None]:
        """The disk work that keeps what has been learned so far, for a thread."""
        if not self._learner or self._is_saved:
            return lambda: None
        self._is_saved = True
        hosts = self._learner.hosts()
        stations = [
            _Learned(
                station=station.id,
                longitude=station.longitude,
                latitude=station.latitude,
                rules=rules,
                host=hosts[station.id],
            )
            for station, rules in self._learner.learned()
        ]
        return partial(save_state, self._path, _Saved(stations=stations))

    async def save_changes(self) -> None:
        try:
            if not self._is_saved:
                await in_thread(self.saving())
        except BaseException:
            self._is_saved = False
            raise
