"""Keeps rejected bytes, so that a wrong reading of the standard costs no data.

One file a Beijing day, `quarantine/YYYYMMDD.jsonl`, with a JSON object a line, in the order of arrival.
Quarantine always yields to the daily files: it has its own writer, and stops first when space is low.
"""

import io
from collections import OrderedDict
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.background.threads import start_thread
from lls_ingest.formats.beijing import date_of, day_number, timestamp
from lls_ingest.formats.validation import Reason
from lls_ingest.ingest.framer import Rejected, Sender
from lls_ingest.logs.throttle import Throttle
from lls_ingest.quarantine.lines import Wire, line_for, line_for_wire, raw_bytes_in
from lls_ingest.settings.model import MIB, Settings
from lls_ingest.storage.durable import make_directory
from lls_ingest.storage.lane import FileKeeper
from lls_ingest.storage.writer import Writer
from lls_ingest.totals import Totals

_BUFFER_BYTES = 32 * MIB
_LONGEST_HEARTBEAT = 256
_SIZE_PATIENCE_S = 0.2
_TABLE_ENTRIES = 2**15
# Many modems can stand behind one gateway's address, so an address gets more than each of its ports.
_SENDER_SHARE, _ADDRESS_SHARE = 1 / 8, 1 / 2


class _RecentTotals:
    """Totals by key. When it is full, the key that was added to longest ago makes room."""

    def __init__(self) -> None:
        self._totals: OrderedDict[Hashable, int] = OrderedDict()

    def __getitem__(self, key: Hashable) -> int:
        return self._totals.get(key, 0)

    def add(self, key: Hashable, amount: int) -> None:
        self._totals[key] = self._totals.pop(key, 0) + amount
        if len(self._totals) > _TABLE_ENTRIES:
            self._totals.popitem(last=False)


class _Day:
    """One day's file, and who has used how much of it."""

    def __init__(self, directory: ArchiveDirectory, number: int) -> None:
        self.number = number
        self.path = directory.quarantine_path(date_of(number))
        self.used_bytes = 0
        with suppress(OSError):  # Also a time-out: the event loop must not wait for a disk that hangs.
            self.used_bytes = start_thread("quarantine size", self.path.stat).result(_SIZE_PATIENCE_S).st_size
        self.used_by = _RecentTotals()
        self.noise_seen = _RecentTotals()

    def charge(self, sender: Sender, size: int) -> None:
        self.used_bytes += size
        self.used_by.add(sender, size)
        self.used_by.add(sender.host, size)


class Quarantine(FileKeeper):
    def __init__(self, directory: ArchiveDirectory, settings: Settings, totals: Totals) -> None:
        self._totals = totals
        self.writer = Writer(
            "quarantine",
            directory.root,
            self,
            sync_interval_s=settings.archive.sync_interval_s,
            buffer_bytes=_BUFFER_BYTES,
        )
        self._directory = directory
        self._daily_bytes = settings.quarantine.daily_mib * MIB
        self._min_free_bytes = settings.quarantine.min_free_mib * MIB
        self._day: _Day | None = None
        self._latest_stored: dict[Hashable, Sender] = {}
        """By the name that a line gives its sender: the stream whose latest piece is the latest such line."""
        self._throttle = Throttle()

    def keep(self, pieces: list[Rejected], follows: list[bool], arrival_s: float) -> list[Rejected]:
        """Stores what the limits allow. Returns the pieces that are news: all but the repeats of noise.

        `follows` tells for each piece whether it begins where its sender's previous one ended.
        """
        if not pieces:
            return []
        day, time, room, scarcest = self._prepare(arrival_s)
        if len(self._latest_stored) > _TABLE_ENTRIES:
            self._latest_stored.clear()
        news, lines, turned_away = [], bytearray(), dict[str, Sender]()
        for piece, is_next in zip(pieces, follows, strict=True):
            is_adjacent = self._latest_stored.pop(piece.sender[:3], None) == piece.sender and is_next
            # Behind a rejected frame it may be that frame's end, which an envelope has pushed out.
            ends_frame = self._latest_stored.pop(("frame", *piece.sender[:3]), None) and is_adjacent
            may_be_heartbeat = piece.reason is Reason.NOISE and len(piece.raw) <= _LONGEST_HEARTBEAT and not ends_frame
            if may_be_heartbeat and day.noise_seen[piece.sender.host, piece.raw]:
                self._totals.quarantine_bytes_repeated += len(piece.raw)
                continue
            news.append(piece)
            line = line_for(piece, time, is_adjacent)
            if (
                limit := scarcest
                if len(lines) + len(line) > room
                else self._share_used_up(day, piece.sender, len(line))
            ):
                self._totals.quarantine_bytes_skipped += len(piece.raw)
                turned_away[limit] = piece.sender
                continue
            lines += line
            self._latest_stored[piece.sender[:3]] = piece.sender
            if piece.reason is Reason.TERMINATOR:
                self._latest_stored["frame", *piece.sender[:3]] = piece.sender
            self._totals.quarantine_bytes_stored += len(piece.raw)
            day.charge(piece.sender, len(line))
            if may_be_heartbeat:
                day.noise_seen.add((piece.sender.host, piece.raw), 1)
        if lines:
            self.writer.submit(day.path, bytes(lines))
        for limit, sender in turned_away.items():
            self._throttle.warning("quarantine_full", limit, limit=limit, sender=str(sender))
        return news

    def keep_wires(self, wires: list[Wire], arrival_s: float) -> None:
        """Under the same limits. They are no part of the rejected bytes, and have a counter of their own."""
        for wire in wires:
            day, time, room, _ = self._prepare(arrival_s)
            key = ("wire", *wire.sender[:3])
            line = line_for_wire(wire, time, self._latest_stored.pop(key, None) == wire.sender and wire.follows)
            if len(line) > room or self._share_used_up(day, wire.sender, len(line)):
                self._totals.quarantine_wires_skipped += 1
                continue
            self._latest_stored[key] = wire.sender
            day.charge(wire.sender, len(line))
            self.writer.submit(day.path, line)

    def close(self, patience_s: float) -> None:
        """What the disk would not take counts as skipped."""
        for lines in self.writer.close(patience_s).values():
            lost = raw_bytes_in(lines)
            self._totals.quarantine_bytes_stored -= lost
            self._totals.quarantine_bytes_skipped += lost

    def before_open(self, path: Path) -> None:
        """Ends a line that a crash left open, so that it does not spoil the next one."""
        make_directory(path.parent)
        with suppress(FileNotFoundError), path.open("r+b") as file:
            if file.seek(0, io.SEEK_END):
                file.seek(-1, io.SEEK_END)
                if file.read(1) != b"\n":
                    file.write(b"\n")

    def _prepare(self, arrival_s: float) -> tuple[_Day, str, int, str]:
        """The day, the time for a line, the room that is left, and the limit that sets it."""
        if not self._day or self._day.number != day_number(arrival_s):
            self._day = _Day(self._directory, day_number(arrival_s))
        limits = {"disk": self._disk_room_bytes(), "day": self._daily_bytes - self._day.used_bytes}
        room, scarcest = min((room, name) for name, room in (limits | {"buffer": self.writer.room_bytes}).items())
        return self._day, timestamp(arrival_s), room, scarcest

    def _disk_room_bytes(self) -> int:
        if not (disk := self.writer.disk):
            return _BUFFER_BYTES
        reserve = min(self._min_free_bytes, disk.total_bytes // 10)
        return disk.free_bytes - reserve - self.writer.progress().bytes_waiting

    def _share_used_up(self, day: _Day, sender: Sender, size: int) -> str | None:
        if day.used_by[sender] + size > self._daily_bytes * _SENDER_SHARE:
            return "sender"
        return "address" if day.used_by[sender.host] + size > self._daily_bytes * _ADDRESS_SHARE else None
