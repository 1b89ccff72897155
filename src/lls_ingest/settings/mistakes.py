"""Words a configuration mistake: where it is, what is wrong and what to do."""

import difflib
import os
import re
import unicodedata
from pathlib import Path
from tomllib import TOMLDecodeError

from pydantic_core import ErrorDetails

from lls_ingest.messages import Foreign, Message, joined
from lls_ingest.settings.keys import ENV_PREFIX, Location, key_name, known_keys, variable_for
from lls_ingest.settings.model import Settings

_SECRET = re.compile("pass|token|servers|@|secret|url|proxy\\b|://|command", re.IGNORECASE)


def explain_syntax(path: Path, text: str, error: TOMLDecodeError) -> str:
    lines = text.split("\n")
    match = re.search(r"\(at line (\d+), column (\d+)\)", str(error))
    number = int(match[1]) if match else len(text.rstrip().split("\n"))
    line = lines[number - 1]
    culprit = line[int(match[2]) - 1 :][:1] if match else ""
    if not culprit.isascii():
        name = unicodedata.name(culprit, f"U+{ord(culprit):04X}")
        advice = Message(
            "Replace {culprit!r} ({name}): quotes, commas and spaces must be the English, half-width ones.",
            culprit=culprit,
            name=name,
        )
    elif "overwrite" in str(error) or "twice" in str(error):
        advice = Message("A key or [section] may stand only once; listeners are written [[listen]].")
    elif "\\" in line:
        advice = Message("Put text that has a backslash in single quotes.")
    else:
        advice = Message('Write key = value, with text in "quotes" and switches as true or false.')
    is_secret = _SECRET.search(line) or _is_about_alarms(lines[:number])
    line = Message("(not shown: it may hold a secret)") if is_secret else line.strip()[:200]
    return Message(
        "{path}: not valid TOML: {error}\n  {number} | {line}\n{advice}",
        path=path,
        error=error,
        number=number,
        line=line,
        advice=advice,
    )


def _is_about_alarms(lines: list[str]) -> bool:
    """Whether the last line is in an `[[alarm]]`, where it may be the rest of a secret that an editor has wrapped."""
    headers = re.findall(r"^\s*(?:\[+\s*(\w+)[\w.\s]*\]|(alarm)\s*=)", "\n".join(lines), re.MULTILINE)
    return bool(headers) and "alarm" in headers[-1]


def explain_value(path: Path | None, mistake: ErrorDetails) -> str:
    location = mistake["loc"]
    problem = _problem(mistake)
    if location and problem.startswith(("is ", "must ")):
        problem = Message("{subject} {problem}", subject=key_name(location), problem=problem)
    elif location:
        problem = Message("{place}: {problem}", place=key_name(location), problem=problem)
    return Message("{place}: {problem}", place=_origin(path, location), problem=problem)


def _origin(path: Path | None, location: Location) -> str:
    variables = {name.upper(): name for name in os.environ}
    for depth in range(len(location), 0, -1):
        if name := variables.get(variable_for(location[:depth])):
            return Message("variable {name}", name=name)
    return str(path) if path else Message("{env_prefix} variables", env_prefix=ENV_PREFIX)


def _problem(mistake: ErrorDetails) -> str:
    location, given = mistake["loc"], mistake["input"]
    if "alarm" in location or ("nats" in location and _SECRET.search(key_name(location))):
        given = "..."
    match mistake["type"]:
        case "extra_forbidden":
            return Message("is not a known key: {advice}", advice=_suggest_key(location))
        case "value_error":
            return str(mistake["ctx"]["error"])
        case "tuple_type" if isinstance(given, dict) and "0" in given:
            return Message(
                "must be set as a whole: write {variable}='[{{...}}]', in JSON", variable=variable_for(location)
            )
        case "tuple_type" if len(location) == 1:
            return Message("must be a list: start each one with [[{key}]], in double brackets", key=location[0])
        case "tuple_type":
            return Message("must be a list: write [{given!r}]", given=given)
        case "model_type":
            return Message("must be a section: write [{key}] on a line, with its keys below", key=key_name(location))
        case "string_type" | "path_type":
            return Message('must be text: write it in quotes, as "{given}"', given=given)
        case "bool_parsing" | "bool_type":
            return Message("must be true or false, not {given!r}", given=given)
        case _:
            wanted = Foreign(mistake["msg"].replace("Input should", "must").partition(", unable")[0])
            wrong = Message("{wanted}, not {given!r}", wanted=wanted, given=given)
            return Message("is required: add it") if mistake["type"] == "missing" else wrong


def _suggest_key(location: Location) -> str:
    *section, key = (part for part in location if isinstance(part, str))
    places = known_keys(Settings)
    siblings = [place[-1] for place in places if list(place[:-1]) == section]
    if elsewhere := [place for place in places if place[-1] == key]:
        home = key_name(elsewhere[0][:-1])
        header = f"[[{home}]]" if home == "alarm" else f"[{home}]"
        if not home:
            return Message("move it to the top of the file, before any [section]")
        return Message("move it under {header}", header=header)
    if close := difflib.get_close_matches(key.lower(), siblings, n=1):
        return Message("did you mean {key}?", key=close[0])
    return Message("remove it, or use one of {keys}", keys=joined(", ", siblings))
