"""Which language the operator reads, and in which encoding."""

import io
import os
import sys
from contextlib import suppress
from typing import Annotated, Any, TextIO

import typer

from lls_ingest.logs.journal import stderr_is_journal
from lls_ingest.web.words import Language

_asked: Language | None = None


def _ask_for(chosen: Language | None) -> None:
    global _asked
    _asked = chosen or _asked


Lang = Annotated[
    Language | None,
    typer.Option(
        "--lang", callback=_ask_for, is_eager=True, expose_value=False, help="The language. By default, the locale's."
    ),
]


def pass_lang_down(group: Any) -> None:  # noqa: ANN401 - Typer's releases differ in where the class of a group is.
    """Gives the group's `--lang` to every command under it."""
    option = next(each for each in group.params if "--lang" in each.opts)
    for command in getattr(group, "commands", {}).values():
        command.params.append(option)
        pass_lang_down(command)


def chosen_language() -> Language:
    """`--lang`, or else as gettext chooses. Only the variables count, so the locale need not be installed."""
    if _asked:
        return _asked
    locale = _locale("LC_MESSAGES")
    preferred = [] if locale in ("C", "POSIX") else os.environ.get("LANGUAGE", "").split(":")
    known = (name for name in (*preferred, locale) if name.startswith(("zh", "en")))
    return "zh" if next(known, "").startswith("zh") else "en"


def screen_language(stream: TextIO | None = None) -> Language:
    """Readies the stream, or standard output, for people. Where it cannot hold Chinese, English beats `???`."""
    stream = stream or sys.stdout
    if chosen_language() == "en" or not isinstance(stream, io.TextIOWrapper):
        return chosen_language()
    if stream is sys.stderr and stderr_is_journal():  # That is the log, and journalctl would show GBK as "blob data".
        return "en"
    # Python takes a locale that is not installed for UTF-8, but the terminal is what the locale's name says.
    charset = _locale("LC_CTYPE").partition(".")[2].partition("@")[0]
    if charset.lower().startswith("gb") and not os.environ.get("PYTHONIOENCODING"):
        with suppress(LookupError):
            stream.reconfigure(encoding=charset, errors=stream.errors)
    try:
        "错误".encode(stream.encoding)
    except UnicodeError:
        return "en"
    return "zh"


def _locale(category: str) -> str:
    # Where LANG is not installed, Python itself sets LC_CTYPE to C.UTF-8.
    names = (os.environ.get(name, "") for name in ("LC_ALL", category, "LANG"))
    return next((name for name in names if name and (category, name) != ("LC_CTYPE", "C.UTF-8")), "")


def shown(text: object, stream: TextIO | None = None) -> str:
    """A message or an exception as the operator reads it."""
    if screen_language(stream) == "en":
        return str(text)
    from lls_ingest.messages.chinese import in_chinese  # Here, so that English waits for no catalogue.

    return in_chinese(text)


def say(text: object, *, err: bool = False) -> None:
    typer.echo(shown(text, sys.stderr if err else sys.stdout), err=err)
