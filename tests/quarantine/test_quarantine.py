import json

import pytest

from lls_ingest import Reason
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.ingest.framer import Rejected, Sender
from lls_ingest.quarantine.keeper import Quarantine
from lls_ingest.settings.model import MIB, Settings
from lls_ingest.totals import Totals
from tests.support import wire
from tests.support.streams import UDP
from tests.support.waiting import PATIENCE_S

NOON_S = wire.NOON.timestamp()


@pytest.fixture
def keep(tmp_path):
    def keep(pieces, arrival_s=NOON_S):
        """One life of a quarantine with a daily cap of 1 MiB. Returns its counts."""
        settings = Settings.model_validate({"quarantine": {"daily_mib": 1, "min_free_mib": 1}})
        quarantine = Quarantine(ArchiveDirectory(tmp_path, "BABJ"), settings, totals := Totals())
        quarantine.writer.start()
        quarantine.keep([Rejected(*piece, offset=0) for piece in pieces], [True] * len(pieces), arrival_s)
        quarantine.close(PATIENCE_S)
        return totals

    return keep


@pytest.fixture
def file(tmp_path):
    return tmp_path / "quarantine" / "20260701.jsonl"


def flood(sender):
    return [(sender, Reason.CUT, bytes(1000))] * 600


def senders_in(file):
    return [json.loads(line)["sender"] for line in file.read_text().splitlines()]


def test_version_1_of_the_format(keep, file):
    keep([(Sender("tcp", "2001:db8::1", 40), Reason.CHECKSUM, b"\xeb\x90\x00")], NOON_S + 0.25)
    assert file.read_text() == (
        '{"version":1,"time":"2026-07-01T12:00:00.250+08:00","sender":"tcp://[2001:db8::1]:40",'
        '"reason":"checksum","follows":false,"hex":"eb9000"}\n'
    )


def test_repeated_noise_is_counted_and_a_repeated_bad_frame_is_stored(keep, file):
    counts = keep([(UDP, Reason.NOISE, b"ping")] * 5 + [(UDP, Reason.CHECKSUM, bytes(88))] * 2)
    assert len(senders_in(file)) == 3
    assert (counts.quarantine_bytes_stored, counts.quarantine_bytes_repeated) == (4 + 176, 16)


def test_one_sender_cannot_use_it_up(keep, file):
    neighbour = UDP._replace(port=1)
    counts = keep([*flood(UDP), (neighbour, Reason.CUT, bytes(1000))])
    assert senders_in(file)[-1] == str(neighbour)
    assert file.stat().st_size < MIB / 7
    assert counts.quarantine_bytes_stored + counts.quarantine_bytes_skipped == 601_000


def test_one_address_cannot_use_it_up_by_changing_ports(keep, file):
    other = UDP._replace(host="192.0.2.2")
    keep([piece for port in range(12) for piece in flood(UDP._replace(port=port))] + flood(other))
    assert senders_in(file)[-1] == str(other)


def test_daily_cap_holds_over_restarts_and_starts_again_next_day(keep, file):
    for _ in range(10):
        counts = keep(flood(UDP))
    assert counts.quarantine_bytes_stored == 0
    assert MIB * 0.99 < file.stat().st_size <= MIB
    assert keep(flood(UDP), NOON_S + 86_400).quarantine_bytes_stored > 0


def test_line_torn_by_a_crash_does_not_spoil_the_next(keep, file):
    file.parent.mkdir()
    file.write_text('{"version":1,"ti')
    keep([(UDP, Reason.NOISE, b"a")])
    assert json.loads(file.read_text().splitlines()[1])["hex"] == "61"


def test_what_could_not_be_written_counts_as_skipped(keep, file):
    file.parent.touch()
    counts = keep([(UDP, Reason.NOISE, b"abc"), (UDP, Reason.CUT, b"de")])
    assert (counts.quarantine_bytes_stored, counts.quarantine_bytes_skipped) == (0, 5)


def test_piece_follows_only_a_piece_of_its_own_stream_that_was_stored(keep, file):
    cut, ping, namesake = (
        (UDP, Reason.CUT, b"a"),
        (UDP, Reason.NOISE, b"ping"),
        (UDP._replace(link=7), Reason.CUT, b"b"),
    )
    keep([cut, ping, ping, cut, cut, namesake, cut])
    assert [json.loads(line)["follows"] for line in file.read_text().splitlines()] == [
        False,
        True,
        False,
        True,
        False,
        False,
    ]
