"""Each limit of the quarantine, to the line. Its writer is never started, so every line stays in the buffer."""

import pytest
from structlog.testing import capture_logs

from lls_ingest import Reason
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.formats.beijing import timestamp
from lls_ingest.ingest.framer import Rejected
from lls_ingest.quarantine import keeper as module
from lls_ingest.quarantine.keeper import Quarantine
from lls_ingest.quarantine.lines import line_for
from lls_ingest.settings.model import MIB, Settings
from lls_ingest.storage.writer import Disk
from lls_ingest.totals import Totals
from tests.support import wire
from tests.support.streams import UDP

NOON_S = wire.NOON.timestamp()
LINE_BYTES = 2**14


def new_quarantine(folder):
    settings = Settings.model_validate({"quarantine": {"daily_mib": 1, "min_free_mib": 2}})
    return Quarantine(ArchiveDirectory(folder, "BABJ"), settings, Totals())


def piece(host=1, port=1):
    """Its line has `LINE_BYTES` exactly."""
    sender = UDP._replace(host=f"192.0.2.{100 + host}", port=1000 + port)
    empty = [Rejected(sender, reason, b"", 0) for reason in (Reason.CUT, Reason.TIME)]
    lacking = {each: LINE_BYTES - len(line_for(each, timestamp(NOON_S), False)) for each in empty}
    return next(each._replace(raw=bytes(size // 2)) for each, size in lacking.items() if size % 2 == 0)


def offer(quarantine, pieces, arrival_s=NOON_S):
    """In batches of three. How many lines have been stored, and the limits that the log names."""
    with capture_logs() as logs:
        for batch in wire.split(pieces, 3):
            assert quarantine.keep(batch, [False] * len(batch), arrival_s) == batch
    return quarantine.writer.held_bytes / LINE_BYTES, [line["limit"] for line in logs]


def crowd():
    return [piece(host) for host in range(70)]


@pytest.mark.parametrize(
    ("pieces", "lines", "limit"),
    [([piece()] * 70, 8, "sender"), ([piece(port=port) for port in range(70)], 32, "address"), (crowd(), 64, "day")],
)
def test_shares_of_a_day_are_exact_and_begin_again_the_next(tmp_path, pieces, lines, limit):
    quarantine = new_quarantine(tmp_path)
    assert offer(quarantine, pieces) == (lines, [limit])
    assert quarantine._totals.quarantine_bytes_skipped == (70 - lines) * len(piece().raw)
    assert offer(quarantine, pieces, NOON_S + 86_400)[0] == 2 * lines


@pytest.mark.parametrize(("total_mib", "reserve_mib"), [(1000, 2), (10, 1)])
def test_disk_keeps_its_reserve_or_a_tenth_of_a_small_one(tmp_path, total_mib, reserve_mib):
    quarantine = new_quarantine(tmp_path)
    quarantine.writer.disk = Disk(reserve_mib * MIB + 5 * LINE_BYTES, total_mib * MIB)
    assert offer(quarantine, crowd()) == (5, ["disk"])


def test_buffer_is_never_overfilled(tmp_path):
    quarantine = new_quarantine(tmp_path)
    quarantine.writer.buffer_bytes = 5 * LINE_BYTES
    assert offer(quarantine, crowd()) == (5, ["buffer"])


@pytest.mark.parametrize(("size", "repeated"), [(256, 256), (257, 0)])
def test_only_short_noise_from_the_same_host_is_a_repeat(tmp_path, size, repeated):
    quarantine, senders = new_quarantine(tmp_path), [UDP, UDP._replace(port=1), UDP._replace(host="192.0.2.2")]
    news = quarantine.keep([Rejected(sender, Reason.NOISE, bytes(size), 0) for sender in senders], [False] * 3, NOON_S)
    assert (quarantine._totals.quarantine_bytes_repeated, len(news)) == (repeated, 2 if repeated else 3)


def test_full_table_forgets_the_oldest_noise(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_TABLE_ENTRIES", 2)
    pieces = [Rejected(UDP, Reason.NOISE, raw, 0) for raw in wire.split(b"abcbca", 1)]
    assert (
        b"".join(each.raw for each in new_quarantine(tmp_path).keep(pieces, [False] * len(pieces), NOON_S)) == b"abca"
    )


def test_rejected_frames_take_no_room_in_the_table_of_noise(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_TABLE_ENTRIES", 1)
    noise, cut = Rejected(UDP, Reason.NOISE, b"ping", 0), Rejected(UDP, Reason.CUT, b"\xeb\x90\x01", 0)
    assert new_quarantine(tmp_path).keep([noise, cut, noise], [False] * 3, NOON_S) == [noise, cut]


@pytest.mark.parametrize(("before", "after"), [(b"", b""), (b"{}\n", b"{}\n"), (b"{}", b"{}\n")])
def test_only_an_open_line_is_ended_and_it_keeps_every_byte(tmp_path, before, after):
    (tmp_path / "lines").write_bytes(before)
    new_quarantine(tmp_path).before_open(tmp_path / "lines")
    assert (tmp_path / "lines").read_bytes() == after
