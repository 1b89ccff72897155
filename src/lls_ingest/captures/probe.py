"""Finds out how an unknown sensor reads the standard. Frames are found by their shape, whatever their checksum."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from lls_ingest.captures.chunks import Chunk
from lls_ingest.captures.unwrapping import Unwrapper
from lls_ingest.dialects.evidence import FRAMES_TO_CHANGE, is_beyond_chance
from lls_ingest.formats import digits
from lls_ingest.formats.checksum import COMMON_RULES, NO_CHECKSUM, REAL_MASK, RULES, fit_table, mask_of
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STATUS, SYNC
from lls_ingest.formats.times import TIME_DIALECTS
from lls_ingest.formats.validation import Reason
from lls_ingest.ingest.framer import Batch, Framer, Sender
from lls_ingest.stations.locator import NOWHERE, Locator
from lls_ingest.stations.time_dialects import Period, TimeReader

CONVINCING_SHARE = 0.5
_BATCH_BYTES = 2**18
_KINDS_OF_NOISE = 1000
_NOISE_SHOWN_BYTES = 48


@dataclass
class StationFindings:
    frames: Counter[FrameKind] = field(default_factory=Counter)
    fits: Counter[str] = field(default_factory=Counter)
    """How many frames each rule fits."""
    time_dialects: Counter[str] = field(default_factory=Counter)
    last_status_s: int | None = None

    def best_rules(self) -> list[str]:
        """The rules that fit the most frames, if that is most of them, and too many for chance. The likeliest first."""
        best, frames = max(self.fits.values(), default=0), self.frames.total()
        if best <= frames * CONVINCING_SHARE:
            return []
        names = [rule.name for rule in dict.fromkeys((*COMMON_RULES, *RULES)) if self.fits[rule.name] == best]
        if best >= FRAMES_TO_CHANGE:
            return names
        if is_beyond_chance(best, frames):
            return [name for name in names if mask_of([name]) & REAL_MASK]
        return [rule.name for rule in COMMON_RULES if rule.name in names]


class Probe:
    def __init__(self) -> None:
        self.locator = Locator()
        self.unwrapper = Unwrapper()
        self.guessed_times = 0
        """Frames whose time reads in two ways, with nothing to decide between them."""
        self.stations: defaultdict[int, StationFindings] = defaultdict(StationFindings)
        self.byte_orders: Counter[str] = Counter()
        self.encodings: defaultdict[FrameKind, Counter[str]] = defaultdict(Counter)
        self.intervals_s: Counter[int] = Counter()
        self.senders: Counter[Sender] = Counter()
        """Good frames by stream. A stream with none is probably some other traffic."""
        self.sync_distances: Counter[int] = Counter()
        self.octets: Counter[int] = Counter()
        """How often each value occurs in what came before any frame."""
        self._others: Counter[tuple[Sender, Reason, bytes]] = Counter()

    def examine(self, chunks: Iterable[Chunk]) -> None:
        framer, times, waiting = Framer(NO_CHECKSUM), TimeReader(), 0
        period: Period | None = None
        for sender, data, unix_s in self.unwrapper.unwrap(chunks):
            framer.feed(sender, data)
            if unix_s is not None:
                start_s, _ = period or Period.before(unix_s)
                period = Period(start_s, unix_s)
            if (waiting := waiting + len(data)) >= _BATCH_BYTES:
                self._add(times.read_batch(framer.take(0.0), period))
                waiting = 0
        framer.end_all()
        self._add(times.read_batch(framer.take(0.0), period))

    def telling_senders(self) -> list[Sender]:
        """Those with frames or an envelope, the busiest first. If there are none, all."""
        ranked = [sender for sender, _ in self.unwrapper.bytes_in.most_common()]
        return [each for each in ranked if self.senders[each] or self.unwrapper.envelopes[each].chosen] or ranked

    @property
    def frames(self) -> int:
        return self.byte_orders.total()

    def between_frames(self) -> Counter[tuple[Reason, bytes]]:
        """How often each thing that is no frame occurs. Only noise is told apart by its bytes."""
        found: Counter[tuple[Reason, bytes]] = Counter()
        for (sender, reason, sample), count in self._others.items():
            if self.senders[sender] or not self.frames:
                found[reason, sample] += count
        return found

    def recommended_rule(self) -> str | None:
        """The one that serves the most frames, among the stations that any rule serves."""
        votes: Counter[str] = Counter()
        for station in self.stations.values():
            votes.update(dict.fromkeys(station.best_rules(), station.frames.total()))
        return votes.most_common(1)[0][0] if votes else None

    def frames_without_rule(self) -> int:
        return sum(station.frames.total() for station in self.stations.values() if not station.best_rules())

    def _add(self, batch: Batch) -> None:
        for piece in batch.rejected:
            key = (piece.sender, piece.reason, piece.raw[:_NOISE_SHOWN_BYTES] if piece.reason is Reason.NOISE else b"")
            self._others[key if key in self._others or len(self._others) < _KINDS_OF_NOISE else (*key[:2], b"")] += 1
        if not self.frames and not batch.found:
            rest = b"".join(piece.raw for piece in batch.rejected)
            self.octets.update(rest)
            starts = [match.start() for match in re.finditer(SYNC, rest)]
            self.sync_distances.update(later - earlier for earlier, later in pairwise(starts))
        for frames, streams, _ in batch.found:
            self.senders.update({batch.senders[stream]: count for stream, count in Counter(streams.tolist()).items()})
            self.byte_orders.update(np.where(frames.big_endian, "big-endian", "little-endian").tolist())
            self.encodings[frames.layout.kind].update(_encodings(frames))
            self.guessed_times += int(frames.has_guessed_time().sum())
            self._add_to_stations(frames)

    def _add_to_stations(self, frames: Frames) -> None:
        located, table = self.locator.locate(frames), fit_table(frames.rows)
        indexes = located.tolist()
        for index, count in Counter(indexes).items():
            fits = table[located == index].sum(axis=0)
            self.stations[index].frames[frames.layout.kind] += count
            dialects = frames.time_dialects()[located == index].tolist()
            self.stations[index].time_dialects.update(TIME_DIALECTS[each] for each in dialects)
            self.stations[index].fits.update({RULES[bit].name: int(fits[bit]) for bit in np.flatnonzero(fits)})
        for index, unix_s in (
            sorted(zip(indexes, frames.unix_s.tolist(), strict=True)) if frames.layout is STATUS else ()
        ):
            station = self.stations[index]
            if index != NOWHERE and station.last_status_s and unix_s > station.last_status_s:
                self.intervals_s[unix_s - station.last_status_s] += 1
            station.last_status_s = unix_s


def _encodings(frames: Frames) -> list[str]:
    octets, values = frames.fields[frames.layout.digit_field], frames.digit_values
    tests = {
        "missing": values == digits.MISSING,
        "unreadable": values == digits.UNREADABLE,
        "ASCII digits": (octets - ord("0") <= 9).all(axis=1),
        "zero bytes": ~octets.any(axis=1),
        "raw digits": (octets <= 9).all(axis=1),
    }
    names: list[str] = np.select(list(tests.values()), list(tests), "binary integer").tolist()
    return names
