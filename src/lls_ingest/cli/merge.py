from pathlib import Path
from typing import Annotated

import typer

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.backfill import merge as merging
from lls_ingest.cli.checksums import AnyChecksum
from lls_ingest.cli.configuration import settings_if_any
from lls_ingest.cli.display import print_table, warn
from lls_ingest.cli.options import Config, Files, parsed_by
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.dialects.inference import ANY
from lls_ingest.errors import OperatorError
from lls_ingest.formats.filenames import check_centre
from lls_ingest.ingest.days import DayRule
from lls_ingest.settings.loading import load_settings


def merge(
    files: Files,
    into: Annotated[Path, typer.Option(metavar="DIR", file_okay=False, help="What it holds for those days is kept.")],
    centre: Annotated[
        str | None,
        typer.Option(
            parser=parsed_by(check_centre), metavar="CCCC", help="By default --config's, DIR's, or the files'."
        ),
    ] = None,
    checksum: AnyChecksum = ANY,
    config: Config = None,
) -> None:
    """Unite files of frames: each frame once, filed as the daemon would, in the order of time."""
    configured = settings_if_any(config, lambda installed: installed.archive.directory.resolve() == into.resolve())
    settings = configured or load_settings(None)
    centre = centre or (None if configured else merging.evident_centre(into, files)) or settings.centre
    directory = ArchiveDirectory(into.absolute(), centre, settings.archive.extension)
    with progress_bar("Merging", 2 * total_size(files)) as advance:
        result = merging.merge(
            files, directory, checksum, DayRule(settings.archive.day_by, settings.archive.late_days), advance
        )
    for path, count in result.damaged_bytes.items():
        warn(f"{path}: {count:,} bytes are no good frames, and were left out: `lls-ingest verify` shows where")
    if result.unread and not result.frames_read:
        raise OperatorError("; ".join(result.unread))
    if not result.frames_read:
        raise OperatorError("the files hold no good frame: for a sensor with an unknown checksum, add --checksum none")
    typer.echo(f"Read {result.frames_read:,} frames.")
    rows = ([path.name, f"{before:,}", f"{after:,}"] for path, (before, after) in result.written.items())
    if result.written:
        print_table({"File": False, "Frames before": True, "Frames now": True}, rows)
    for path in result.compressed:
        typer.echo(f"{path.name} is part of its day: keep it, since its frames were not written again.")
    for problem in result.unread:
        warn(problem)
    for path, problem in result.damage_found.items():
        warn(f"{path}: {problem}")
    raise typer.Exit(1 if result.damage_found or result.unread else 0)
