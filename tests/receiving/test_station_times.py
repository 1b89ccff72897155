from datetime import timedelta
from unittest import mock

import pytest
from structlog.testing import capture_logs

from lls_ingest import Reason
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.dialects.station_rules import StationRules
from lls_ingest.formats.layout import STATUS
from lls_ingest.ingest.framer import Framer
from lls_ingest.quarantine.keeper import Quarantine
from lls_ingest.receiving.pipeline import Pipeline
from lls_ingest.settings.model import Settings
from lls_ingest.totals import Totals
from tests.support import times, wire
from tests.support.streams import TCP

START = wire.NOON.replace(month=3, day=15, minute=38)
MOMENTS = [START + timedelta(seconds=17 * n) for n in range(24)]
AFTER_RESET = START.replace(year=2000, month=1, day=1, minute=15)


class Receiver:
    """The pipeline, with a list in place of the daily files."""

    room_bytes = 10**9

    def __init__(self, folder, archived=()):
        settings = Settings.model_validate({"archive": {"directory": folder}})
        self.totals, self.parcels, self.now = Totals(), [], START
        self.append = self.parcels.append
        self.recent_frames = lambda: [STATUS.rows(b"".join(archived))]
        rules = StationRules(settings, self.totals, lambda _: None)
        quarantine = Quarantine(ArchiveDirectory.of(settings), settings, self.totals)
        self.framer = Framer(rules.checksums)
        self.pipeline = Pipeline(
            settings, self.totals, quarantine, rules, mock.Mock(), self, lambda: self.now.timestamp()
        )
        self.pipeline.start()

    def read(self, frame, now=START):
        """The times of the frames that this one lets into the archive."""
        self.now = now
        self.framer.feed(TCP, frame)
        return [second for found in self.pipeline.run(self.framer, 0).found for second in found.frames.unix_s.tolist()]


@pytest.mark.parametrize("place", [wire.WUHAN, times.NO_FIX])
@pytest.mark.parametrize("year", [2026, 2038])
@pytest.mark.parametrize("dialect", times.UNMIXED)
def test_arrival_tells_from_the_first_frame_on(tmp_path, dialect, year, place):
    receiver = Receiver(tmp_path)
    for time in (each.replace(year=year) for each in MOMENTS[:6]):
        assert receiver.read(times.status(dialect, time, place=place), time) == [time.timestamp()]
        assert receiver.parcels[-1].day == time.date()


@pytest.mark.parametrize("dialect", sorted(set(times.DIALECTS) - set(times.UNMIXED)))
def test_mixed_dialect_is_learned_and_then_kept(tmp_path, dialect):
    receiver = Receiver(tmp_path)
    moments = [*MOMENTS, START.replace(hour=13, minute=10)]
    read = [receiver.read(times.status(dialect, time), time) for time in moments]
    assert read[12:] == [[time.timestamp()] for time in moments[12:]]


@pytest.mark.parametrize("place", [wire.WUHAN, times.NO_FIX])
@pytest.mark.parametrize("dialect", ["short", "bcd-short"])
def test_station_keeps_its_dialect_over_a_restart_when_its_clock_is_reset(tmp_path, dialect, place):
    receiver = Receiver(tmp_path, [times.status(dialect, time - timedelta(hours=1)) for time in MOMENTS])
    assert receiver.read(times.status(dialect, AFTER_RESET, place=place)) == [AFTER_RESET.timestamp()]


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize(("dialect", "other"), [("standard", "short"), ("standard", "bcd-fields"), ("bcd", "bcd-year")])
def test_time_that_is_impossible_in_the_stations_dialect_is_rejected(tmp_path, dialect, other, restarts):
    frames = [times.status(dialect, time) for time in MOMENTS]
    receiver = Receiver(tmp_path, frames if restarts else ())
    for frame in () if restarts else frames:
        receiver.read(frame, MOMENTS[-1])
    assert receiver.read(times.status(other, MOMENTS[-1]), MOMENTS[-1]) == []
    assert receiver.totals.bytes_rejected_by_reason == {Reason.TIME: 82}


def test_new_sensor_takes_over_with_its_fourth_frame(tmp_path):
    receiver = Receiver(tmp_path, [wire.status(time) for time in MOMENTS])
    assert [len(receiver.read(times.status("bcd", time), time)) for time in MOMENTS[:6]] == [0, 0, 0, 1, 1, 1]


def test_frames_that_waited_for_their_checksum_rule_get_their_true_time(tmp_path):
    receiver, moments = Receiver(tmp_path), [time.replace(year=2032, day=1, hour=1) for time in MOMENTS]
    frames = [times.status("short", time, rule="xor8:0") for time in moments]
    assert sorted(receiver.read(b"".join(frames), moments[-1])) == [time.timestamp() for time in moments]


def test_log_names_a_dialect_and_a_guess(tmp_path):
    with capture_logs() as log:
        Receiver(tmp_path).read(times.status("short", AFTER_RESET.replace(hour=16, minute=0)))
    assert {"time_dialect_seen", "time_guessed"} <= {line["event"] for line in log}
