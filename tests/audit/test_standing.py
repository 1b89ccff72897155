from datetime import date, timedelta

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.audit.results import DayQuality, Period, StationDay
from lls_ingest.audit.standing import KEPT_DAYS, Standing, keep, standing_path
from lls_ingest.quality.model import Finding, NotJudged, StationQuality
from lls_ingest.storage.state import read_state

FIRST = date(2026, 7, 1)
DEAF = StationQuality(findings=(Finding.DEAF,), share=0.1, expected_share=0.8, strokes_in_reach=900)
FINE = StationQuality(share=0.8, expected_share=0.8, strokes_in_reach=900, time_offset_us=0.2)
HARDLY_TRIED = StationQuality(share=0.3, expected_share=0.8, strokes_in_reach=10, time_offset_us=0.2)
QUIET = StationQuality(not_judged=NotJudged.FEW_STROKES)


def day_with(number, quality):
    station = StationDay(id="X0001", name="A", longitude=110, latitude=30, registered=True, quality=quality)
    return DayQuality(day=FIRST + timedelta(days=number), stations=[station], archived_bytes=88)


def standing_after(tmp_path, number, quality, last=9):
    directory = ArchiveDirectory(tmp_path, "BABJ")
    keep(directory, day_with(number, quality), FIRST + timedelta(days=last))
    findings = read_state(standing_path(directory), Standing).stations["X0001"].findings
    return [(each.finding, each.since.day, each.day.day) for each in findings]


def test_finding_stands_until_a_later_day_would_have_shown_it(tmp_path):
    assert standing_after(tmp_path, 1, DEAF) == [("deaf", 2, 2)]
    assert standing_after(tmp_path, 2, QUIET) == standing_after(tmp_path, 3, HARDLY_TRIED) == [("deaf", 2, 2)]
    assert standing_after(tmp_path, 4, DEAF) == standing_after(tmp_path, 0, FINE) == [("deaf", 2, 5)]
    assert standing_after(tmp_path, 6, FINE) == standing_after(tmp_path, 5, DEAF) == []


def test_old_days_are_removed_and_a_damaged_one_is_passed_over(tmp_path):
    standing_after(tmp_path, 0, DEAF)
    (tmp_path / "state/quality/20260702.json").write_text("{")
    assert standing_after(tmp_path, KEPT_DAYS, QUIET, last=KEPT_DAYS) == []
    assert not (tmp_path / "state/quality/20260701.json").exists()


def test_range_gives_a_finding_with_the_figures_of_its_own_day():
    period = Period()
    for number, quality in enumerate([QUIET, DEAF, FINE, QUIET]):
        period.add(day_with(number, quality))
    (record,) = period.stations()
    assert (record.quality.findings, record.quality.share, record.quality.time_offset_us) == (("deaf",), 0.1, 0.2)
    assert (record.day_of(Finding.DEAF).day, record.day_of(Finding.TIMING).day, len(record.days)) == (2, 3, 4)


def test_version_1_still_opens(tmp_path):
    (folder := tmp_path / "state/quality").mkdir(parents=True)
    (folder / "20260701.json").write_bytes(
        b'{"day":"2026-07-01","pulses":9,"strokes":2,"pulses_skipped":0,"pulses_unusable":0,"version":1,"stations":['
        b'{"id":"X0001","name":"A","longitude":110.0,"latitude":30.0,"registered":true,"quality":{"pulses":9,'
        b'"findings":["timing"],"not_judged":null,"time_offset_us":6.0,"time_scatter_us":0.5,"timed_pulses":9,'
        b'"share":0.9,"expected_share":0.9,"strokes_in_reach":10,"lone_share":0.0,"expected_lone_share":0.0,'
        b'"lone_pulses":0,"angle_deg":null,"bearings":0,"residuals":[{"start_s":0,"end_s":1800,"count":9,'
        b'"median_us":6.0,"scatter_us":0.5}],"rings":[{"from_km":0.0,"to_km":50.0,"strokes":10,"share":0.9,'
        b'"expected_share":0.9}]}}],"places":[[110.1,30.2]],"warnings":[],"archived_bytes":792}'
    )
    assert standing_after(tmp_path, 1, QUIET) == [("timing", 1, 1)]
    assert read_state(folder / "standing.json", Standing) == Standing.model_validate_json(
        b'{"version":1,"archived_bytes":{"2026-07-01":792,"2026-07-02":88},"judged":0,"stations":{"X0001":{"name":"A",'
        b'"day":"2026-07-01","not_judged":null,"time_offset_us":6.0,"findings":[{"finding":"timing",'
        b'"since":"2026-07-01","day":"2026-07-01"}],"figures":{"time_offset_us":"+6.0","angle_deg":"",'
        b'"time_scatter_us":"0.50","share":"90.0","expected_share":"90.0","lone_share":"0.0",'
        b'"expected_lone_share":"0.0","pulses":"9","timed_pulses":"9","strokes_in_reach":"10","lone_pulses":"0",'
        b'"bearings":"0"}}}}'
    )
