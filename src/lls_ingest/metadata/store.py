"""The monthly metadata files in the archive directory. They are the registry: there is no other copy.

A station's latest file always holds its latest record, so the registry needs only that file.
Writers take a lock and replace whole files, so a command and the daemon can work side by side.
"""

from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import product
from operator import attrgetter
from pathlib import Path

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.formats.filenames import METADATA_NAME_START, MetadataFileName
from lls_ingest.formats.metadata import ELEMENTS, StationMetadata
from lls_ingest.messages import Foreign, Message
from lls_ingest.metadata.document import Entry, Refusal
from lls_ingest.metadata.months import StationFiles, month_number
from lls_ingest.metadata.reading import read_document
from lls_ingest.metadata.xml_forms import write_annex_b
from lls_ingest.stations.locator import Station
from lls_ingest.storage.durable import write_whole
from lls_ingest.storage.listing import listing_of
from lls_ingest.storage.locks import exclusively

Records = list[StationMetadata]
_ID_LENGTH = 5


def newest(records: Records) -> StationMetadata:
    """Of records with the same date, the one appended last."""
    return max(reversed(records), key=attrgetter("reported_at"))


@dataclass
class Registry:
    records: dict[str, Records] = field(default_factory=dict)
    """By station id."""
    faults: list[str] = field(default_factory=list)
    """Files that could not be read. Their stations fall back on an earlier month."""

    def latest(self) -> Records:
        return [newest(self.records[station]) for station in sorted(self.records)]

    def stations(self) -> list[Station]:
        """Every place where a station has stood, its latest first."""
        return [Station.of(record) for records in self.records.values() for record in reversed(records)]


class MetadataStore:
    def __init__(self, directory: ArchiveDirectory, only_station: str | None = None) -> None:
        self._directory, self._only_station = directory, only_station
        self._lock_path = directory.state / "metadata.lock"
        self._cache: dict[Path, tuple[tuple[int, int, int], Records]] = {}

    def registry(self, day: date | None = None) -> Registry:
        """Each station's records of its latest month. With `day`, of the latest month up to that one, or
        failing that, its first."""
        return self._registries([month_number(day or date.max)])[0]

    def stations_during(self, first: date, last: date) -> Registry:
        """Each station's records that were in force at some time on those days, the latest last."""
        # From the month before, whose last record is in force until the first one of this month.
        registries = self._registries(range(month_number(first) - 1, month_number(last) + 1))
        during = Registry(faults=list(dict.fromkeys(fault for each in registries for fault in each.faults)))
        for station in sorted({station for each in registries for station in each.records}):
            known = dict.fromkeys(record for each in registries for record in each.records.get(station, ()))
            records = sorted(known, key=attrgetter("reported_at"))
            before = [record for record in records if record.reported_at.date() < first]
            within = [record for record in records if first <= record.reported_at.date() <= last]
            during.records[station] = [*before[-1:], *within] or records[:1]
        return during

    def history(self) -> Records:
        """Every record once, by station and date."""
        records = (
            record
            for station, files in self._stations().items()
            for _, paths in files.months()
            for record in self._read(station, paths)
        )
        return sorted(dict.fromkeys(records), key=attrgetter("station_id", "reported_at"))

    def add(self, entries: Iterable[Entry], now: datetime) -> Records:
        """Appends the records that are news, and returns them. Nothing is written unless all can be."""
        with exclusively(self._lock_path):
            listing, added = listing_of(self._directory.root, afresh=True), []
            contents: dict[str, dict[int, Records]] = {}
            changed: set[tuple[str, int]] = set()
            for entry in entries:
                station = entry.record.station_id
                if station not in contents:
                    files = StationFiles(listing, station)
                    contents[station] = {month: self._read(station, paths) for month, paths in files.months()}
                record = _completed(entry, contents[station], now)
                if months := _append(contents[station], record):
                    changed.update((station, month) for month in months)
                    added.append(record)
            for station, month in sorted(changed):
                self._write(station, month, contents[station][month])
        return added

    def begin_months(self, months: range, skipping: Collection[str] = ()) -> int:
        """Gives each station a file for each month, from its latest record before it. Returns how many."""
        written = 0
        if not any(self._lacking(months, skipping)):  # As at nearly every start, which need not list the folder again.
            return written
        with exclusively(self._lock_path):
            for station, month, paths in self._lacking(months, skipping, afresh=True):
                with suppress(Refusal):  # The registry reports it.
                    self._write(station, month, [newest(self._read(station, paths))])
                    written += 1
        return written

    def _lacking(
        self, months: range, skipping: Collection[str], afresh: bool = False
    ) -> Iterator[tuple[str, int, list[Path]]]:
        """Each station and month without a file, with the station's latest files before it."""
        for (station, files), month in product(self._stations(afresh).items(), months):
            latest, paths = next(files.months_from(month), (month, []))
            if latest < month and station not in skipping:
                yield station, month, paths

    def _registries(self, months: Iterable[int]) -> list[Registry]:
        """The files that they need stay in the cache, and no others."""
        registries, in_use = {month: Registry() for month in months}, set()
        for (month, registry), (station, files) in product(registries.items(), self._stations().items()):
            for _, paths in files.months_from(month):
                try:
                    registry.records[station] = self._read(station, paths)
                except Refusal as error:
                    registry.faults.append(str(error))
                except OSError as error:
                    registry.faults.append(Foreign(error))
                else:
                    in_use.update(paths)
                    break
        self._cache = {path: cached for path, cached in self._cache.items() if path in in_use}
        return list(registries.values())

    def _stations(self, afresh: bool = False) -> dict[str, StationFiles]:
        listing = listing_of(self._directory.root, afresh=afresh)
        ids = [self._only_station] if self._only_station else listing.continuations(METADATA_NAME_START, _ID_LENGTH)
        return {station: StationFiles(listing, station) for station in ids}

    def _read(self, station: str, paths: list[Path]) -> Records:
        records = []
        for path in paths:
            status = path.stat()
            version = (status.st_ino, status.st_size, status.st_mtime_ns)
            if path not in self._cache or self._cache[path][0] != version:
                self._cache[path] = version, [entry.record for entry in read_document(path).entries]
            records += self._cache[path][1]
        if strangers := {record.station_id for record in records} - {station}:
            raise Refusal(
                Message(
                    "{path}: StationID {station} is not the one in the file's name",
                    path=paths[0],
                    station=min(strangers),
                )
            )
        return list(dict.fromkeys(records))

    def _write(self, station: str, month: int, records: Records) -> None:
        name = MetadataFileName(station, month // 12, month % 12 + 1, self._directory.extension)
        write_whole(self._directory.root / str(name), write_annex_b(records))


def _completed(entry: Entry, months: dict[int, Records], now: datetime) -> StationMetadata:
    """What a document does not speak of stays as it was: a list of positions erases no serial numbers."""
    dated = "reported_at" in entry.stated
    record = entry.record if dated else entry.record.model_copy(update={"reported_at": now.replace(microsecond=0)})
    known = [each for month in sorted(months) for each in months[month] if each.reported_at <= record.reported_at]
    if not known:
        return record
    before = newest(known)
    record = record.model_copy(update={name: getattr(before, name) for name in ELEMENTS.keys() - entry.stated})
    if dated or record == before:
        return record
    return record.model_copy(update={"reported_at": now.replace(microsecond=0)})


def _append(months: dict[int, Records], record: StationMetadata) -> list[int]:
    """Adds the record to its own month, and to later months that began with an older one. Returns those."""
    own = month_number(record.reported_at)
    if record in months.get(own, ()):
        return []
    changed = [own]
    for month, records in months.items():
        carried = [each for each in records if month_number(each.reported_at) < month]
        if month > own and carried and record not in records and newest([*carried, record]) is record:
            changed.append(month)
    for month in changed:
        months.setdefault(month, []).append(record)
    return changed
