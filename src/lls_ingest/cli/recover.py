from typing import Annotated

import typer

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.backfill.recover import Recoverer, quarantine_files
from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_facts, print_table, warn
from lls_ingest.cli.options import Config
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.logs.output import logging_to_stderr
from lls_ingest.settings.fields import EnvelopeChoice


def recover(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be added.")] = False,
    envelope: Annotated[
        EnvelopeChoice | None, typer.Option(help="Read quarantine under this envelope, not the configured ones.")
    ] = None,
    config: Config = None,
) -> None:
    """Archive the frames in quarantine that pass under the present settings. Safe beside a running daemon."""
    settings = settings_for(config)
    directory = ArchiveDirectory.of(settings)
    if not (paths := quarantine_files(directory)):
        typer.echo(f"There is nothing in {directory.quarantine}.")
        return
    with logging_to_stderr(), progress_bar("Recovering", total_size(paths)) as advance:
        recoverer = Recoverer(settings, advance, envelope)
        result = recoverer.rehearse(paths) if dry_run else recoverer.recover(paths)
    if result.unreadable_lines:
        warn(f"{result.unreadable_lines:,} lines of quarantine are torn, or of a later version, and were passed over")
    print_facts(
        [
            ("Would add" if dry_run else "Added", f"{result.added.total():,} frames"),
            ("Archived already", f"{result.known_frames:,} frames"),
            ("Still rejected", f"{result.rejected_bytes:,} bytes"),
        ]
    )
    if result.added:
        print_table(
            {"File": False, "Frames": True}, ([name, f"{count:,}"] for name, count in sorted(result.added.items()))
        )
