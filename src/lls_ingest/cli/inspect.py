from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from lls_ingest.archive.reading.summary import Summary, summarise
from lls_ingest.cli.checksums import Checksum
from lls_ingest.cli.display import counted, print_facts, print_table
from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.codes import FrameKind, StrokeType, WorkStatus
from lls_ingest.formats.records import Record, Status, Stroke
from lls_ingest.formats.validation import EXPLANATIONS
from lls_ingest.storage.opening import each_input, input_name

STROKE_TYPES = {
    StrokeType.POSITIVE_GROUND: "+CG",
    StrokeType.NEGATIVE_GROUND: "-CG",
    StrokeType.POSITIVE_CLOUD: "+IC",
    StrokeType.NEGATIVE_CLOUD: "-IC",
}
_NUMBER_COLUMNS: dict[type[Record], dict[str, tuple[str, str]]] = {
    Status: {
        "DOP": ("dop", ".2f"),
        "Crystal\nHz": ("crystal_offset_hz", ".1f"),
        "Board\n°C": ("board_temperature_c", ".1f"),
        "Power\n°C": ("power_temperature_c", ".1f"),
        "Board\nV": ("board_voltage_v", ".1f"),
        "Power\nV": ("power_voltage_v", ".1f"),
        "Clock\nns": ("clock_stability_ns", ".1f"),
    },
    Stroke: {
        "No.": ("number", "d"),
        "B N-S\nV": ("north_south_peak_v", ".3f"),
        "B E-W\nV": ("east_west_peak_v", ".3f"),
        "E\nV": ("electric_peak_v", ".3f"),
        "Peak\n0.1µs": ("peak_time_100ns", "d"),
        "Zero\n0.1µs": ("zero_crossing_time_100ns", "d"),
    },
}
_POSITION_COLUMNS = {"Longitude": ("longitude", ".4f"), "Latitude": ("latitude", ".4f")}


def inspect(
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, allow_dash=True, help="A daily file, or any file of frames.")
    ],
    limit: Annotated[int, typer.Option("--limit", "-n", min=0, help="How many frames to list.")] = 20,
    checksum: Checksum = "none",
) -> None:
    """Summarise a file of frames and list the first of them. Exits with 1 if it is damaged or empty."""
    is_sound = True
    for number, (stream, member) in enumerate(each_input(file)):
        summary = summarise(stream, rule_named(checksum), limit)
        if number:
            typer.echo()
        _print(input_name(file, member), summary, limit)
        if summary.failure:
            raise summary.failure
        is_sound &= bool(summary.frames) and not summary.damaged_bytes
    raise typer.Exit(0 if is_sound else 1)


def _print(name: str, summary: Summary, limit: int) -> None:
    print_facts([("File", name), *_facts(summary)])
    for model, number_columns in _NUMBER_COLUMNS.items():
        numbers = _POSITION_COLUMNS | number_columns
        if records := [record for record in summary.first_records if isinstance(record, model)]:
            columns = {"Beijing time": False, "Type" if model is Stroke else "Self-test": False}
            print_table(columns | dict.fromkeys(numbers, True), (_row(record, numbers) for record in records), (0, 0))
    if 0 < limit < summary.frames.total():
        typer.echo(f"\nThe first {limit:,} of {summary.frames.total():,} frames; --limit shows more.")


def _facts(summary: Summary) -> Iterator[tuple[str, str]]:
    total = summary.frames.total()
    yield "Frames", counted({kind.name.lower(): count for kind, count in sorted(summary.frames.items())})
    if summary.span.earliest and summary.span.latest:
        yield "Earliest", summary.span.earliest.time_iso
        yield "Latest", summary.span.latest.time_iso
        yield "Positions", f"{len(summary.places):,} (to 0.01°)"
        for kind, label in ((FrameKind.STATUS, "Self-test"), (FrameKind.STROKE, "Stroke types")):
            if codes := sorted((code, n) for (of_kind, code), n in summary.codes.items() if of_kind is kind):
                yield label, counted({_code_name(kind, code): count for code, count in codes})
        orders = {"little-endian": total - summary.big_endian, "big-endian": summary.big_endian}
        yield "Byte order", counted(orders)
        yield "Time dialect", counted(dict(summary.time_dialects.most_common()))
        if summary.guessed_times:
            yield "", f"guessed for {summary.guessed_times:,} of {total:,}, whose time reads two ways"
        fits = [f"{name} fits {count:,}" for name, count in summary.checksums.most_common() if count > total / 20]
        yield "Checksum", f"{', '.join(fits)} of {total:,}" if fits else "no named rule fits"
    if summary.unreadable:
        yield "Unreadable", f"the sub-second or work status of {summary.unreadable:,} frames"
    damage = [f"{summary.damaged_bytes:,} bytes"] * bool(summary.damaged_bytes)
    yield "Damage", ", and ".join(damage + ["it cannot be read to its end"] * bool(summary.failure)) or "none"
    for piece in summary.first_damage:
        yield "", f"offset {piece.offset}, {len(piece.raw):,} bytes: {EXPLANATIONS[piece.reason]}"


def _code_name(kind: FrameKind, code: int) -> str:
    if code < 0:
        return "missing"
    return STROKE_TYPES[StrokeType(code)] if kind is FrameKind.STROKE else _words(WorkStatus(code))


def _words(status: WorkStatus) -> str:
    return status.name.lower().replace("_", " ")


def _row(record: Record, numbers: dict[str, tuple[str, str]]) -> list[str | None]:
    code = record.stroke_type if isinstance(record, Stroke) else record.work_status
    values = ((getattr(record, name), form) for name, form in numbers.values())
    return [
        record.time_iso.removesuffix("+08:00").replace("T", " "),
        None if code is None else _code_name(record.kind, code),
        *(None if value is None else format(value, form) for value, form in values),
    ]
