"""Reads the settings from a TOML file, with `LLS_INGEST_` variables over it."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lls_ingest.errors import UsageError
from lls_ingest.messages import Foreign, Message, joined
from lls_ingest.settings.keys import CONFIG_VARIABLE, ENV_PREFIX, Location, variable_for
from lls_ingest.settings.mistakes import explain_syntax, explain_value
from lls_ingest.settings.model import WITHOUT_DISK, Settings
from lls_ingest.settings.text import UNDECODABLE, decode_text, mixed_encoding_line

_MAX_FILE_BYTES = 2**20
_DEEPEST = 12
_COMMENT = re.compile(rb"""("(?:\\"|[^"\n])*"|'[^'\n]*')|#[^\r\n]*""")


class UnreadableError(UsageError):
    def __init__(self, path: Path, cause: OSError) -> None:
        problem = Foreign(cause.strerror)
        super().__init__(Message("{path}: {problem}: check the path given with --config", path=path, problem=problem))
        self.cause = cause


def load_settings(path: Path | None) -> Settings:
    return settings_from(read_file(path) if path else {}, path)


def settings_from(in_file: dict[str, Any], path: Path | None, *, follow_links: bool = True) -> Settings:
    """Raises `UsageError` with every mistake found, each on its own line.

    Following the links in the archive's path waits for its disk.
    """
    values = _merge(in_file, _read_environment())
    try:
        return Settings.model_validate(values, context=None if follow_links else WITHOUT_DISK)
    except ValidationError as error:
        mistakes = [explain_value(path, mistake) for mistake in error.errors()]
        raise UsageError(joined("\n", mistakes)) from None


def ignored_variables() -> list[str]:
    """Variables with our prefix that name no section. Not an error: Kubernetes makes such names itself."""
    ours = {name for name in os.environ if name.upper().startswith(ENV_PREFIX)}
    return sorted(ours - {CONFIG_VARIABLE} - _setting_variables())


def _setting_variables() -> set[str]:
    sections = [variable_for((name,)) for name in Settings.model_fields]
    return {name for name in os.environ if name.upper().partition("__")[0] in sections}


def is_set_by_variable(location: Location) -> bool:
    value: object = _read_environment()
    for key in location:
        value = value.get(key) if isinstance(value, dict) else None
    return value is not None


def read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UnreadableError(path, error) from None
    if len(data) > _MAX_FILE_BYTES:
        raise UsageError(
            Message("{path}: too large for a configuration file: check the path given with --config", path=path)
        )
    text = decode_text(data)
    if mixed_encoding_line(data):  # In a comment that does no harm, as long as it does not decide the encoding.
        data = _COMMENT.sub(rb"\1", data)
        if line := mixed_encoding_line(data):
            raise UsageError(
                Message(
                    "{path}, line {line}: in another encoding than the rest: save the whole file as UTF-8",
                    path=path,
                    line=line,
                )
            )
        text = decode_text(data)
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise UsageError(explain_syntax(path, text, error)) from None
    except RecursionError:
        values = None
    if values is None or _depth(values) > _DEEPEST:
        raise UsageError(
            Message("{path}: nested more than {deepest} deep: check the brackets", path=path, deepest=_DEEPEST)
        )
    for key, value in values.items():
        if UNDECODABLE in str(value):
            raise UsageError(
                Message(
                    "{path}: {key} holds text that is neither UTF-8 nor GBK: save the file as UTF-8", path=path, key=key
                )
            )
    return values


def _depth(values: dict[str, Any]) -> int:
    level: list[Any] = [values]
    depth = 0
    while level and depth <= _DEEPEST:
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level, depth = [value for each in inner for value in each if isinstance(value, dict | list)], depth + 1
    return depth


def is_empty(path: Path) -> bool:
    """It then means the defaults, as it always has. But it is more often a copy that failed."""
    return path.is_file() and not read_file(path)


def _read_environment() -> dict[str, Any]:
    if not _setting_variables():
        return {}
    from lls_ingest.settings.variables import read_variables  # Here, because pydantic-settings is slow to import.

    return read_variables()


def _merge(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both_tables else value
    return merged
