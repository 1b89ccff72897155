"""The `lls-ingest` command. Each subcommand parses its arguments, calls the library and prints."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from lls_ingest.cli.commands import COMPLETE_VARIABLE, PROGRAM, SUMMARIES, CommandList, add_command, add_summary
from lls_ingest.cli.language import Lang, pass_lang_down, say
from lls_ingest.errors import OperatorError
from lls_ingest.logs.journal import mark_other_lines_as_errors
from lls_ingest.messages import Foreign, Message


def _print_version(context: typer.Context, asked: bool) -> None:
    if asked and not context.resilient_parsing:
        from importlib.metadata import version  # Slow to import.

        typer.echo(f"lls-ingest {version('lls-ingest')}")
        raise typer.Exit


def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
    _lang: Lang = None,
) -> None:
    """Receives ground-based lightning sensors (QX/T 484-2019) and writes the standard's daily files."""


def app_for(arguments: Sequence[str]) -> typer.Typer:
    """No option before the command takes a command's name, so the first among the arguments is the one called."""
    called = next((argument for argument in arguments if argument in SUMMARIES), None)
    app = typer.Typer(
        cls=CommandList,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for name in SUMMARIES:
        (add_command if name == called else add_summary)(app, name)
    return app


def _words_to_complete() -> list[str]:
    """Typer's scripts pass the command line in a variable: bash in one, zsh and fish in another."""
    from typer._completion_classes import completion_init

    completion_init()
    return (os.environ.get("_TYPER_COMPLETE_ARGS") or os.environ.get("COMP_WORDS", "")).split()[1:]


def main() -> None:
    mark_other_lines_as_errors()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A terminal that lacks a character is no reason to fail.
    # What the imports make lives as long as the process. Searching it for garbage, now and at the exit, finds little.
    gc.disable()
    arguments = _words_to_complete() if COMPLETE_VARIABLE in os.environ else sys.argv[1:]
    command = typer.main.get_command(app_for(arguments))
    pass_lang_down(command)
    gc.freeze()
    gc.enable()
    try:
        command(prog_name=PROGRAM, complete_var=COMPLETE_VARIABLE)
    except OperatorError as error:
        say(Message("error: {problem}", problem=error), err=True)
        sys.exit(error.exit_status)
    except OSError as error:
        problem: str = Foreign(error.strerror or error)
        if error.filename:
            problem = Message("{place}: {problem}", place=error.filename, problem=problem)
        say(Message("error: {problem}", problem=problem), err=True)
        sys.exit(1)
