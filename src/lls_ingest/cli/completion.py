from typing import Annotated, Literal

import typer
from typer._completion_shared import get_completion_script  # --show-completion guesses the shell, and fails under sudo.

from lls_ingest.cli.commands import COMPLETE_VARIABLE, PROGRAM


def completion(shell: Annotated[Literal["bash", "zsh", "fish"], typer.Argument(help="Whose script.")]) -> None:
    """Print the script with which a shell completes commands and options."""
    typer.echo(get_completion_script(prog_name=PROGRAM, complete_var=COMPLETE_VARIABLE, shell=shell))
