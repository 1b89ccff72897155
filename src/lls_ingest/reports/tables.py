"""A report as rows of plain values, and as JSON and CSV."""

import csv
import io
import json
from datetime import datetime
from typing import Any

from lls_ingest.formats.beijing import BEIJING
from lls_ingest.formats.spreadsheet import guard
from lls_ingest.reports.availability import STROKE_COLUMNS, Report, StationReport

Words = dict[str, str]
_MAINTENANCE_COLUMNS = ["arrival_percent_without_maintenance", "maintenance_s"]
COLUMNS = [
    "id",
    "name",
    "arrival_percent",
    "periods_heard",
    "periods_expected",
    "outage_count",
    "outage_s",
    "self_test_failed_s",
    *STROKE_COLUMNS[1:],
    STROKE_COLUMNS[0],
    *_MAINTENANCE_COLUMNS,
]


def beijing_text(unix_s: float) -> str:
    return f"{datetime.fromtimestamp(unix_s, BEIJING):%Y-%m-%d %H:%M:%S}"


def _outside_maintenance(report: Report, each: StationReport) -> tuple[int, int]:
    """Periods heard, and expected."""
    heard, expected = int(each.timeline[0].sum()), int(report.expected.sum())
    return heard - each.heard_in_maintenance, expected - each.periods_in_maintenance


def figures(report: Report, each: StationReport) -> dict[str, Any]:
    (heard, failed), expected = each.timeline.sum(axis=1).tolist(), int(report.expected.sum())
    heard_outside, expected_outside = _outside_maintenance(report, each)
    return {
        **each.station._asdict(),
        "arrival_rate": heard / expected if expected else None,
        "arrival_rate_without_maintenance": heard_outside / expected_outside if expected_outside else None,
        "maintenance_s": round(each.maintenance_s),
        "periods_heard": heard,
        "periods_expected": expected,
        "outage_s": round(sum(end_s - start_s for start_s, end_s in each.outages)),
        "self_test_failed_s": round(failed * report.period_s),
        "strokes": dict(zip(STROKE_COLUMNS, each.strokes.tolist(), strict=True)),
    }


def cells(report: Report, each: StationReport, words: Words) -> list[str]:
    values = figures(report, each)
    values |= values["strokes"] | {
        "name": each.station.name if each.station.registered else words["unregistered"],
        "arrival_percent": percent(values["periods_heard"], values["periods_expected"]),
        "arrival_percent_without_maintenance": percent(*_outside_maintenance(report, each)),
        "outage_count": len(each.outages),
    }
    return [str(values[column]) for column in COLUMNS]


def percent(heard: int, expected: int) -> str:
    """Never 100.00 while a period is missing."""
    return f"{min(heard / expected * 100, 100 if heard == expected else 99.99):.2f}" if expected else ""


def overview(report: Report, words: Words) -> list[tuple[str, str]]:
    heard = sum(int(each.timeline[0].sum()) for each in report.stations)
    outside = [_outside_maintenance(report, each) for each in report.stations]
    heard_outside, expected_outside = sum(each[0] for each in outside), sum(each[1] for each in outside)
    days = dict.fromkeys((report.first_day.isoformat(), report.last_day.isoformat()))
    return [
        (words["centre"], report.centre),
        (words["days"], " ~ ".join(days)),
        (words["stations"], str(len(report.stations))),
        (words["arrival_percent"], percent(heard, int(report.expected.sum()) * len(report.stations))),
        (words["arrival_percent_without_maintenance"], percent(heard_outside, expected_outside)),
    ]


def as_json(report: Report) -> bytes:
    def instant(unix_s: float) -> str:
        return datetime.fromtimestamp(unix_s, BEIJING).isoformat()

    stations = [
        figures(report, each)
        | {"outages": [{"start": instant(start), "end": instant(end)} for start, end in each.outages]}
        for each in report.stations
    ]
    content = {
        "version": 1,
        "centre": report.centre,
        "first_day": report.first_day.isoformat(),
        "last_day": report.last_day.isoformat(),
        "status_period_s": report.period_s,
        "stations": stations,
    }
    return json.dumps(content, ensure_ascii=False, indent=2).encode() + b"\n"


def as_csv(report: Report, words: Words) -> bytes:
    at = -len(_MAINTENANCE_COLUMNS)  # They stand last, so that the others are where spreadsheets expect them.
    rows = [[guard(words[column]) for column in [*COLUMNS[:at], "outages", *COLUMNS[at:]]]]
    for each in report.stations:
        station_id, name, *numbers = cells(report, each, words)
        outages = "; ".join(f"{beijing_text(start_s)} ~ {beijing_text(end_s)}" for start_s, end_s in each.outages)
        rows.append([guard(station_id), guard(name), *numbers[:at], outages, *numbers[at:]])
    return csv_bytes(rows)


def csv_bytes(rows: list[list[str]]) -> bytes:
    """With a byte-order mark, without which Excel misreads Chinese."""
    output = io.StringIO()
    csv.writer(output).writerows(rows)
    return output.getvalue().encode("utf-8-sig")
