import gzip
from datetime import timedelta

import numpy as np

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.audit.day import Network, judge_day
from lls_ingest.audit.presence import Presence
from lls_ingest.formats.codes import FrameKind
from lls_ingest.maintenance.store import change_windows
from lls_ingest.maintenance.windows import Window
from lls_ingest.quality.model import TICKS_PER_S
from tests.support import wire


def judged(daemon, day):
    return judge_day(Network(ArchiveDirectory(daemon.data, "BABJ"), 30), day)


def test_result_does_not_depend_on_where_and_in_what_order_the_frames_lie(daemon, storm):
    storm.store(daemon)
    plain, strokes = judged(daemon, storm.day), storm.frames[FrameKind.STROKE][::-1]
    assert plain.pulses == len(strokes)
    own, after = (daemon.data / wire.flash_file(storm.time + timedelta(days=days)) for days in (0, 1))
    own.unlink()
    own.with_suffix(".bin.gz").write_bytes(gzip.compress(b"".join(strokes[:2000]), 1))
    without_fix = [wire.stroke(0, storm.time, place=place) for place in ((0, 0), (999999, 999999))]
    after.write_bytes(b"".join([*strokes[1500:], *without_fix, wire.stroke(0, storm.time + timedelta(days=1))]))
    scattered = judged(daemon, storm.day)
    assert (scattered.stations, scattered.pulses_unusable) == (plain.stations, 2)


def test_station_under_maintenance_or_without_sub_seconds_is_not_judged(daemon, storm):
    storm.store(daemon)
    start_s = storm.time.timestamp()
    window = Window("X0001", "", start_s - 60, start_s + 600)
    change_windows(ArchiveDirectory(daemon.data, "BABJ"), lambda _: [window], print)
    with (daemon.data / wire.flash_file(storm.time)).open("ab") as file:
        file.write(wire.stroke(0, storm.time, subsecond=b"///////"))
    result = judged(daemon, storm.day)
    unjudged = [each.id for each in result.stations if each.quality.not_judged]
    assert unjudged == ["X0001", "X0012", "114.05E30.60N"]
    assert result.warnings == [f"114.05E30.60N is left out of {storm.day}: most of its strokes have no sub-second"]


def test_station_is_absent_while_silent_under_maintenance_or_moved():
    seconds = np.setdiff1d(np.arange(0, 86_400, 30), [600, 630, *range(3000, 3600, 30)])
    fields = np.zeros(len(seconds), [("longitude", "f4"), ("latitude", "f4")])
    fields["longitude"], fields["latitude"] = 110, np.where(seconds < 81_000, 30, 30.01)
    presence = Presence(2)
    presence.note(np.zeros(len(seconds), int), seconds, fields)
    site = presence.site(0, 90, [(7000, 8000)])
    assert (site.longitude, site.latitude, presence.site(1, 90, [])) == (110, 30, None)
    assert (np.array(site.absences) // TICKS_PER_S).tolist() == [[2980, 3600], [7000, 8000], [81_000, 86_400]]
