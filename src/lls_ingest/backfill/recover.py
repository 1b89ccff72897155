"""Takes quarantine through validation again, and archives what now passes by its original arrival time."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby
from pathlib import Path

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.archive.reading.reader import Advance
from lls_ingest.archive.searching.index import ArchiveIndex
from lls_ingest.archive.writing.backfill import leave_parcel
from lls_ingest.archive.writing.daily import DailyFiles
from lls_ingest.backfill.streams import Streams, UnwrappedStreams
from lls_ingest.dialects.station_rules import StationRules
from lls_ingest.dialects.station_times import StationTimes
from lls_ingest.errors import OperatorError
from lls_ingest.formats.codes import FrameKind
from lls_ingest.ingest.days import DayRule, Parcel
from lls_ingest.ingest.duplicates import DuplicateFilter
from lls_ingest.ingest.framer import Framer
from lls_ingest.quarantine.lines import Kept, read_lines
from lls_ingest.settings.fields import EnvelopeChoice
from lls_ingest.settings.model import Settings
from lls_ingest.storage.locks import DirectoryInUseError, exclusively
from lls_ingest.totals import Totals

_ROUND_BYTES = 16 * 2**20
_LINES_PER_BATCH = 4096
_PATIENCE_S = 120.0


@dataclass
class Recovery:
    added: Counter[str] = field(default_factory=Counter)
    """Frames, by the name of their file."""
    known_frames: int = 0
    rejected_bytes: int = 0
    unreadable_lines: int = 0


def quarantine_files(directory: ArchiveDirectory) -> list[Path]:
    return sorted(directory.quarantine.glob("*.jsonl"))


class Recoverer:
    def __init__(self, settings: Settings, advance: Advance, envelope: EnvelopeChoice | None = None) -> None:
        """`envelope` stands in for the settings' own."""
        self._settings = settings
        self._directory = ArchiveDirectory.of(settings)
        self._advance = advance
        self._totals = Totals()
        self._rules = StationRules(settings, self._totals, announce=lambda _: None)
        self._times = StationTimes(settings.limits.stations, self._totals, is_quiet=True)
        in_force = (
            {envelope}
            if envelope
            else {*(each.envelope for each in settings.listen), *(each.envelope for each in settings.dial)}
        )
        self._readings = [Streams(Framer(self._rules.checksums))]
        self._readings += [UnwrappedStreams(Framer(self._rules.checksums), each, in_force) for each in sorted(in_force)]
        self._duplicates = DuplicateFilter(self._totals)
        self._days = DayRule(settings.archive.day_by, settings.archive.late_days)
        self._result = Recovery()

    def rehearse(self, paths: list[Path]) -> Recovery:
        return self._run(paths, lambda _parcels: None, ArchiveIndex(self._directory, may_save=False))

    def recover(self, paths: list[Path]) -> Recovery:
        with exclusively(self._directory.state / "recover.lock"):
            return self._run(paths, self._store, ArchiveIndex(self._directory))

    def _run(self, paths: list[Path], store: Callable[[list[Parcel]], None], index: ArchiveIndex) -> Recovery:
        result = self._result
        for _ in self._times.recalling(DailyFiles(self._directory, self._settings).recent_frames(), time.time()):
            pass  # The latest frames tell each station's time dialect.
        for parcels in _rounds(self._parcels(paths)):
            new = [parcel for parcel in map(index.without_known, parcels) if parcel.data]
            store(new)
            for parcel in new:
                result.added[self._directory.daily_path(parcel.kind, parcel.day).name] += parcel.frames
            result.known_frames += sum(each.frames for each in parcels) - sum(each.frames for each in new)
        result.rejected_bytes = max(0, result.rejected_bytes - self._totals.bytes_rescued)
        return result

    def _parcels(self, paths: list[Path]) -> Iterator[Parcel]:
        arrival_s = 0.0
        for _, lines in groupby(
            enumerate(self._lines(paths)), lambda each: (each[0] // _LINES_PER_BATCH, each[1].arrival_s // 10)
        ):
            for _, kept in lines:
                for streams in self._readings:
                    if streams.wants(kept):
                        streams.feed(kept)
            yield from self._take(arrival_s := kept.arrival_s)
        self._end_streams()
        yield from self._take(arrival_s)

    def _end_streams(self) -> None:
        for streams in self._readings:
            streams.end_all()

    def _take(self, arrival_s: float) -> Iterator[Parcel]:
        for streams in self._readings:
            batch = self._times.read(streams.framer.take(0.0), arrival_s, None)
            rescued = self._times.read_rescued(self._rules.rescue(batch), batch, arrival_s)
            is_first_reading = streams is self._readings[0]
            if is_first_reading:
                self._result.rejected_bytes += sum(len(piece.raw) for piece in batch.rejected)
            for frames, _, _ in rescued.found:
                is_new, _ = self._duplicates.admit(frames, room_bytes=frames.rows.size)
                self._result.known_frames += int((~is_new).sum()) * is_first_reading
                yield from self._days.file(frames.where(is_new), arrival_s)[0]

    def _lines(self, paths: list[Path]) -> Iterator[Kept]:
        for path in paths:
            with path.open("rb") as file:
                for kept in read_lines(file, self._advance):
                    if kept:
                        yield kept
                    else:
                        self._result.unreadable_lines += 1
                        self._end_streams()  # It may have been anybody's.

    def _store(self, parcels: list[Parcel]) -> None:
        files = DailyFiles(self._directory, self._settings)
        try:
            files.lock()
        except DirectoryInUseError:
            self._hand_to_daemon(parcels)
            return
        try:
            files.continue_marks()
            files.writer.start()
            for parcel in parcels:
                files.append(parcel._replace(may_be_archived=True))
            if files.close(_PATIENCE_S) or files.writer.unsynced_bytes:
                raise OperatorError(f"{self._directory.root}: {files.problem()}. Mend that, and recover again")
        finally:
            files.unlock()

    def _hand_to_daemon(self, parcels: list[Parcel]) -> None:
        paths, deadline = [leave_parcel(self._directory, parcel) for parcel in parcels], time.monotonic() + _PATIENCE_S
        while any(path.exists() for path in paths):
            if time.monotonic() > deadline:
                raise OperatorError(
                    "the running daemon has not stored the frames yet: see its log. "
                    "It will when it can; recover again afterwards for the rest"
                )
            time.sleep(0.1)


def _rounds(parcels: Iterable[Parcel]) -> Iterator[list[Parcel]]:
    """Some megabytes at a time, with one parcel for each file."""
    held: defaultdict[tuple[FrameKind, date], bytearray] = defaultdict(bytearray)
    for parcel in parcels:
        held[parcel.kind, parcel.day] += parcel.data
        if sum(map(len, held.values())) >= _ROUND_BYTES:
            yield [Parcel(*file, bytes(held.pop(file))) for file in list(held)]
    if held:
        yield [Parcel(*file, bytes(data)) for file, data in held.items()]
