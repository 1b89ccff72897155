"""Judged days as rows of plain values and sentences, and as JSON and CSV."""

import json
from dataclasses import asdict
from typing import Any

from lls_ingest.audit.results import Period, StationRecord, figure_texts
from lls_ingest.formats.spreadsheet import guard
from lls_ingest.quality.model import Finding
from lls_ingest.reports.tables import Words, csv_bytes

FIGURE_COLUMNS = [
    "pulses",
    "time_offset_us",
    "time_scatter_us",
    "share",
    "expected_share",
    "lone_share",
    "expected_lone_share",
    "angle_deg",
]


def headings(words: Words) -> list[str]:
    return [words["id"], words["name"], *(words[f"quality.{column}"] for column in ("verdict", *FIGURE_COLUMNS))]


def cells(record: StationRecord, words: Words) -> list[str]:
    station, figures = record.station, figure_texts(record.quality)
    name = station.name if station.registered else words["unregistered"]
    return [station.id, name, verdict(record, words), *(figures[column] for column in FIGURE_COLUMNS)]


def verdict(record: StationRecord, words: Words) -> str:
    if reason := record.quality.not_judged:
        return words[f"quality.not_judged.{reason}"]
    return words["quality.;"].join(words[f"why.{each}"] for each in record.quality.findings) or words["quality.fine"]


def evidence(record: StationRecord, finding: Finding, words: Words) -> str:
    sentence = words[f"quality.evidence.{finding}"].format(**figure_texts(record.quality))
    if len(record.days) == 1:
        return sentence
    found_on, judged = record.found_on[finding], sum(not each.not_judged for each in record.days)
    return words["quality.on_days"].format(evidence=sentence, day=found_on[-1], found=len(found_on), judged=judged)


def overview(period: Period, centre: str, words: Words) -> list[tuple[str, str]]:
    qualities, days = [record.quality for record in period.records.values()], period.days
    counts = {
        "with_findings": sum(bool(each.findings) for each in qualities),
        "not_judged": sum(bool(each.not_judged) for each in qualities),
        "pulses": sum(each.pulses for each in days),
        "strokes": sum(each.strokes for each in days),
        "left_out": sum(each.pulses_skipped + each.pulses_unusable for each in days),
    }
    return [
        (words["centre"], centre),
        (words["days"], " ~ ".join(dict.fromkeys(each.day.isoformat() for each in (days[0], days[-1])))),
        (words["stations"], str(len(qualities))),
        *((words[f"quality.{key}"], f"{count:,}") for key, count in counts.items()),
    ]


def as_json(period: Period, centre: str) -> bytes:
    def described(record: StationRecord) -> dict[str, Any]:
        days = [each._asdict() for each in record.days]
        return record.station.model_dump(exclude={"quality"}) | asdict(record.quality) | {"days": days}

    content = {
        "version": 1,
        "centre": centre,
        "first_day": period.days[0].day,
        "last_day": period.days[-1].day,
        "days": [each.model_dump() for each in period.days],
        "stations": list(map(described, period.stations())),
    }
    return json.dumps(content, ensure_ascii=False, indent=2, default=str).encode() + b"\n"


def as_csv(period: Period, words: Words) -> bytes:
    rows = [list(map(guard, [*headings(words), words["quality.evidence"], words["quality.check"]]))]
    for record in period.stations():
        (station_id, name, outcome, *figures), findings = cells(record, words), record.quality.findings
        proof = " ".join(evidence(record, each, words) for each in findings)
        advice = " ".join(words[f"quality.check.{each}"] for each in findings)
        rows.append([guard(station_id), guard(name), outcome, *(x.removeprefix("+") for x in figures), proof, advice])
    return csv_bytes(rows)
