"""Puts messages into Chinese. The catalogues are read as they are, on first use, so there is nothing to compile."""

import re
import tomllib
from functools import cache
from pathlib import Path
from string import Formatter

from lls_ingest.messages import Foreign, Joined, Message

CATALOGUES = Path(__file__).with_name("zh")
FOREIGN = Path(__file__).with_name("foreign.toml")
_SEPARATORS = {", ": "、", "; ": "；", ". ": "。"}
_LONGEST_FOREIGN = 1000
"""A longer text is not matched, since the time for that grows with a power of its length."""


def in_chinese(text: object) -> str:
    """What has no Chinese stays as it is."""
    match text:
        case Message():
            values = {name: _value(value) for name, value in text.values.items()}
            return _templates().get(text.template, text.template).format_map(values)
        case Joined():
            return _SEPARATORS.get(text.separator, text.separator).join(map(in_chinese, text.parts))
        case Foreign():
            return _recognised(text)
        case BaseException():
            said = str(text)
            return in_chinese(said if isinstance(said, Message | Joined) else Foreign(said))
    return str(text)


def _value(value: object) -> object:
    """Numbers and dates are left for the template to format."""
    return in_chinese(value) if isinstance(value, str | BaseException) else value


def _recognised(text: str) -> str:
    """The first entry that fits. What stands for its `{problem}` is looked up in turn."""
    for pattern, chinese in _patterns() if len(text) <= _LONGEST_FOREIGN else ():
        if match := pattern.fullmatch(text):
            parts = match.groupdict()
            return chinese.format_map(
                parts | {"problem": _recognised(parts["problem"])} if "problem" in parts else parts
            )
    return text


def entries_of(path: Path) -> dict[str, str]:
    return tomllib.loads(path.read_text(encoding="utf-8"))


@cache
def _templates() -> dict[str, str]:
    return {english: chinese for path in CATALOGUES.glob("*.toml") for english, chinese in entries_of(path).items()}


@cache
def _patterns() -> list[tuple[re.Pattern[str], str]]:
    return [(_pattern(english), chinese) for english, chinese in entries_of(FOREIGN).items()]


def _pattern(template: str) -> re.Pattern[str]:
    pieces = Formatter().parse(template)
    return re.compile("".join(re.escape(text) + (f"(?P<{name}>.+?)" if name else "") for text, name, _, _ in pieces))
