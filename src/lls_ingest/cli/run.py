from pathlib import Path
from typing import Annotated

import typer

from lls_ingest.daemon.process import run_daemon
from lls_ingest.settings.lookup import named_source

_HELP = "The TOML configuration. By default LLS_INGEST_CONFIG, or else the defaults: never the installed file."


def run(config: Annotated[Path | None, typer.Option("--config", "-c", metavar="FILE", help=_HELP)] = None) -> None:
    """Receive frames and write the daily files, until SIGTERM or Ctrl-C."""
    raise typer.Exit(run_daemon(named_source(config)))
