"""The `lls-ingest` command. Each subcommand parses its arguments, calls the library and prints."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from lls_ingest.cli import alarm, maintenance, metadata
from lls_ingest.cli.check_config import check_config
from lls_ingest.cli.export import export
from lls_ingest.cli.history import history
from lls_ingest.cli.inspect import inspect
from lls_ingest.cli.merge import merge
from lls_ingest.cli.probe import probe
from lls_ingest.cli.quality import quality
from lls_ingest.cli.recover import recover
from lls_ingest.cli.replay import replay
from lls_ingest.cli.report import report
from lls_ingest.cli.run import run
from lls_ingest.cli.simulate import simulate
from lls_ingest.cli.status import status
from lls_ingest.cli.verify import verify
from lls_ingest.errors import OperatorError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_ON_DUTY = (run, check_config, status, history, report, quality)
for _command in (*_ON_DUTY, inspect, verify, export, merge, recover, probe, replay, simulate):
    app.command()(_command)
app.add_typer(maintenance.app)
app.add_typer(metadata.app)
app.add_typer(alarm.app)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"lls-ingest {version('lls-ingest')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Receives ground-based lightning sensors (QX/T 484-2019) and writes the standard's daily files."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal that lacks a character is no reason to fail.
    try:
        app(prog_name="lls-ingest")
    except OperatorError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(error.exit_status)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        typer.echo(f"error: {place}{error.strerror or error}", err=True)
        sys.exit(1)
