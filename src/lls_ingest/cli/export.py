import sys
import time
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from lls_ingest.archive.directory import ArchiveDirectory, DailyFile
from lls_ingest.cli.configuration import settings_if_any
from lls_ingest.cli.display import result_stream, warn
from lls_ingest.cli.inspect import STROKE_TYPES
from lls_ingest.cli.options import Config, Files, Output, output_format, parsed_by
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.cli.times import check_range, time_option
from lls_ingest.errors import UsageError
from lls_ingest.formats.beijing import date_of, day_number
from lls_ingest.formats.codes import StrokeType
from lls_ingest.inspection.export import WRITERS, Exporter, Selection, columns_for
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.settings.lookup import named_source
from lls_ingest.stations.locator import NOWHERE, Locator, Station


def _parse_stroke_type(text: str) -> StrokeType:
    for each, short in STROKE_TYPES.items():
        if text.upper() in (short, each.name, str(each.value)):
            return each
    raise ValueError(f"{text!r} is not a stroke type: use 1 to 4, or {', '.join(STROKE_TYPES.values())}")


def export(
    files: Files,
    form: Annotated[
        Literal["jsonl", "csv", "parquet"] | None,
        typer.Option("--format", help="By default from --output's name, or jsonl."),
    ] = None,
    output: Output = None,
    station: Annotated[list[str] | None, typer.Option(metavar="ID", help="Only this station. Can be repeated.")] = None,
    since: Annotated[datetime | None, time_option("Only from this Beijing time on.")] = None,
    until: Annotated[datetime | None, time_option("Only before this Beijing time.")] = None,
    stroke_type: Annotated[
        list[int] | None,
        typer.Option(
            "--type",
            parser=parsed_by(_parse_stroke_type),
            metavar="TYPE",
            help="Only such strokes: 1 to 4, or +CG, -CG, +IC, -IC.",
        ),
    ] = None,
    config: Config = None,
) -> None:
    """Write frames as JSON Lines, CSV or Parquet. Station ids come from the metadata beside the files."""
    chosen = output_format(output, form, WRITERS, "jsonl")
    check_range(since, until)
    if chosen == "parquet" and not output and sys.stdout.isatty():
        raise UsageError("Parquet is not text: give --output FILE")
    if output and output.exists() and any(map(output.samefile, files)):
        raise UsageError(f"--output would replace the input {output}")
    locator = Locator(_stations_of(files, config))
    since_s, until_s = (each.timestamp() if each else None for each in (since, until))
    selection = Selection(station or (), since_s, until_s, [StrokeType(each) for each in stroke_type or ()])
    with (
        progress_bar("Exporting", total_size(files), quiet=not output and sys.stdout.isatty()) as advance,
        result_stream(output) as stream,
    ):
        exporter = Exporter(locator, selection, advance)
        WRITERS[chosen](exporter.blocks(files), columns_for(files), stream)
    for unknown in (each for each in selection.stations if locator.index_of(each) == NOWHERE):
        warn(f"station {unknown} is neither registered nor in the files")
    if exporter.damaged_bytes:
        warn(f"{exporter.damaged_bytes:,} damaged bytes were passed over: `lls-ingest verify` shows where")
        raise typer.Exit(1)


def _stations_of(files: list[Path], config: Path | None) -> list[Station]:
    """Metadata beside the files counts for more than an installed configuration, and for less than a named one."""

    def stations_in(directory: ArchiveDirectory) -> list[Station]:
        return MetadataStore(directory).stations_during(*_days_of(files)).stations()

    beside = [] if named_source(config).path else stations_in(ArchiveDirectory(files[0].parent, "BABJ"))
    settings = None if beside else settings_if_any(config)
    return stations_in(ArchiveDirectory.of(settings)) if settings else beside


def _days_of(files: list[Path]) -> tuple[date, date]:
    try:
        days = [DailyFile.at(path).day for path in files]
    except ValueError:
        days = [date_of(day_number(time.time()))]
    return min(days), max(days)
