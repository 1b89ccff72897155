import typer

from lls_ingest.cli.options import Config


def run(config: Config = None) -> None:
    """Receive frames and write the daily files, until SIGTERM or Ctrl-C."""
    from lls_ingest.daemon.process import run_daemon  # Here, so that other commands start without aiohttp.

    raise typer.Exit(run_daemon(config))
