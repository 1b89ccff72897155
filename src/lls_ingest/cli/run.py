import typer

from lls_ingest.cli.options import Config
from lls_ingest.daemon.process import run_daemon


def run(config: Config = None) -> None:
    """Receive frames and write the daily files, until SIGTERM or Ctrl-C."""
    raise typer.Exit(run_daemon(config))
