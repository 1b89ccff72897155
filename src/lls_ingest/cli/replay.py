import time
from typing import Annotated

import typer

from lls_ingest.captures.replay import Replay
from lls_ingest.cli.configuration import settings_if_any
from lls_ingest.cli.display import warn
from lls_ingest.cli.options import Config, Files, Port, Tcp, Udp, targets_from
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.errors import OperatorError, UsageError
from lls_ingest.formats.beijing import DAY_S
from lls_ingest.settings.loading import load_settings
from lls_ingest.transport.sending import to_sockets


def replay(
    files: Files,
    udp: Udp = None,
    tcp: Tcp = None,
    speed: Annotated[float, typer.Option(min=0, help="1 is true speed, 10 is ten times that, and 0 is flat out.")] = 1,
    port: Port = None,
    config: Config = None,
) -> None:
    """Send daily files or a capture to a receiver. Each sender in a capture gets a socket of its own."""
    if not (targets := targets_from(udp, tcp)):
        raise UsageError("say where to: --tcp 127.0.0.1:18484, or --udp 127.0.0.1:18484")
    late_days = (settings_if_any(config) or load_settings(None)).archive.late_days
    with progress_bar("Replaying", total_size(files)) as advance, to_sockets(targets) as send:
        player = Replay(files, advance, port)
        if player.earliest_s is None:
            _warn_of_skipped(player)
            raise OperatorError("there is no frame in the files: `lls-ingest probe` may show why")
        if player.earliest_s < time.time() - late_days * DAY_S:
            warn(
                f"these frames are over {late_days} days old, so a daemon will file them under today, not under their "
                "own day. To fill in an archive, use `lls-ingest merge --into DIR`"
            )
        if udp and not speed:
            warn("flat out, UDP loses what the receiver cannot read in time: TCP does not")
        player.play(send, speed)
    _warn_of_skipped(player)
    typer.echo(f"Sent {player.bytes_sent:,} bytes.")


def _warn_of_skipped(player: Replay) -> None:
    for remark in player.tally.remarks():
        warn(f"skipped: {remark}")
