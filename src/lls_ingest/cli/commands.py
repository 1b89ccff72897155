"""The subcommands. Each is imported only when it is called, so that none waits for the libraries of the others.

`check-config` is the function `check_config` in `check_config.py`. One with subcommands is its module's `app`.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

import typer

from lls_ingest.cli.usage import TranslatingGroup

if TYPE_CHECKING:
    from typer._click import Context, HelpFormatter

PROGRAM = "lls-ingest"
COMPLETE_VARIABLE = "_LLS_INGEST_COMPLETE"
"""Set by a shell that asks for completions."""
JOBS = {
    "Commands for the service": {
        "run": "Receive frames and write the daily files, until SIGTERM or Ctrl-C.",
        "check-config": "Check the configuration and show the settings in effect.",
        "completion": "Print the script with which a shell completes commands and options.",
    },
    "Commands for duty": {
        "status": "Show a running daemon and its stations.",
        "history": "State changes, alarms and maintenance: all from --since on, or else the latest 200.",
        "maintenance": "Keep stations from raising alarms for a time.",
        "alarm": "The alarm channels.",
    },
    "Commands for stations and reports": {
        "metadata": "Station metadata, and the registry.",
        "report": "Each station's arrival rate, outages, failed self-tests and strokes, from the daily files.",
        "quality": "Find stations whose times are off, that are deaf or noisy, or whose antenna is turned, from "
        "the strokes.",
    },
    "Commands for files of frames": {
        "inspect": "Summarise a file of frames and list the first of them.",
        "verify": "Check files against the standard and their manifests.",
        "export": "Write frames as JSON Lines, CSV or Parquet.",
        "merge": "Unite files of frames: each frame once, filed as the daemon would, in the order of time.",
        "recover": "Archive the frames in quarantine that pass under the present settings.",
    },
    "Commands for connecting and testing sensors": {
        "probe": "Find out a sensor's dialect and its modem's envelope, and print the settings.",
        "replay": "Send daily files or a capture to a receiver.",
        "simulate": "Play a simulated sensor network in a thunderstorm.",
    },
}
"""What `--help` lists: the first sentence of each command's own help. Scripts find the list by "Commands"."""
SUMMARIES = {name: summary for commands in JOBS.values() for name, summary in commands.items()}


class CommandList(TranslatingGroup):
    """Lists commands by job, and wraps the summaries that Typer would cut short."""

    def format_commands(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        sections = {"Commands": self.commands} if ctx.parent else JOBS
        width = max(map(len, self.commands))
        for title, names in sections.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(name.ljust(width), self.commands[name].get_short_help_str(sys.maxsize)) for name in names]
                )


def module_of(name: str) -> str:
    return f"{__package__}.{name.replace('-', '_')}"


def add_command(app: typer.Typer, name: str) -> None:
    module = import_module(module_of(name))
    if hasattr(module, "app"):
        app.add_typer(module.app, cls=CommandList)
    else:
        app.command(name)(getattr(module, name.replace("-", "_")))


def add_summary(app: typer.Typer, name: str) -> None:
    """For a command that is not the one called: it is listed, and suggested for a misspelt name."""
    app.command(name, help=SUMMARIES[name])(lambda: None)
