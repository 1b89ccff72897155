"""Options that several commands share."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from lls_ingest.formats.checksum import CHECKSUM_RULES, rule_named
from lls_ingest.web.words import Language

_T = TypeVar("_T")


def parsed_by(parse: Callable[[str], _T]) -> Callable[[str], _T]:
    """Shows the parser's own message, which Typer would replace with the bare value."""

    def parse_option(text: str) -> _T:
        try:
            return parse(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return parse_option


def _language_of_locale() -> Language:
    locale = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_MESSAGES", "LANG"))), "")
    return "zh" if locale.startswith("zh") else "en"


Lang = Annotated[
    Language,
    typer.Option(default_factory=_language_of_locale, show_default=False, help="By default, the locale's."),
]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write there, not to standard output.")
]
Config = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="The TOML configuration. Without one, the defaults."),
]
Checksum = Annotated[
    str,
    typer.Option(
        parser=parsed_by(lambda name: rule_named(name).name),
        metavar="RULE",
        help=f"The checksum rule: {', '.join(CHECKSUM_RULES)}.",
    ),
]
