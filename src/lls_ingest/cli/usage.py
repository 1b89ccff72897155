"""Typer's own refusals of a command line, such as a file that is not there, in the operator's language."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer
from typer.core import TyperGroup

from lls_ingest.cli.language import say, screen_language, shown
from lls_ingest.messages import Foreign, Message

if TYPE_CHECKING:
    from typer._click import Context
    from typer._click.exceptions import UsageError
else:
    UsageError = typer.BadParameter.__base__  # Typer's releases differ in where it is.


class TranslatingGroup(TyperGroup):
    def parse_args(self, ctx: "Context", args: list[str]) -> list[str]:
        with _translated():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: "Context") -> Any:  # noqa: ANN401 - As in Typer.
        with _translated():
            return super().invoke(ctx)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except UsageError as error:
        # A group that is given no command shows its help by way of such an error.
        if screen_language(sys.stderr) == "en" or (error.ctx and error.message == error.ctx.get_help()):
            raise
        error.message = shown(error.message, sys.stderr)  # Ours, if one of our parsers refused the value.
        say(Message("error: {problem}", problem=Foreign(error.format_message())), err=True)
        if error.ctx:
            say(Message("Try '{command} --help' for help.", command=error.ctx.command_path), err=True)
        raise typer.Exit(error.exit_code) from None
