import json
import time
from typing import Annotated

import typer

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_table, warn
from lls_ingest.cli.language import screen_language
from lls_ingest.cli.options import Config
from lls_ingest.cli.times import Time, check_range
from lls_ingest.errors import OperatorError
from lls_ingest.history.files import Event
from lls_ingest.history.reading import Query, find_events, newest_first
from lls_ingest.history.words import words_in
from lls_ingest.maintenance.store import UnreadableWindowsError, read_windows
from lls_ingest.messages import Message
from lls_ingest.web.words import words_in as page_words_in

_LATEST = 200


def history(
    since: Time = None,
    until: Time = None,
    station: Annotated[str | None, typer.Option(metavar="ID", help="Only this station's events.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, the newest first.")] = False,
    config: Config = None,
) -> None:
    """State changes, alarms and maintenance: all from --since on, or else the latest 200. Needs no daemon."""
    check_range(since, until)
    directory = ArchiveDirectory.of(settings_for(config))
    if not directory.root.is_dir():
        raise OperatorError(Message("there is no archive at {root}: check --config", root=directory.root))
    try:
        windows = read_windows(directory)
    except UnreadableWindowsError as error:
        warn(Message("{error}: maintenance is left out", error=error))
        windows = []
    query = Query(station, since_s=since.timestamp()) if since else Query(station, limit=_LATEST + 1)
    if until:
        query = query._replace(before_s=until.timestamp())
    events = newest_first(find_events(directory, windows, query, time.time()), query.limit)
    if len(events) == query.limit:
        events.pop()
        warn(Message("these are the latest {latest} events: give --since for more", latest=_LATEST))
    if as_json:
        typer.echo(json.dumps({"events": events}, ensure_ascii=False, indent=2))
        return
    words = page_words_in(screen_language()) | words_in(screen_language())
    if events:
        rows = ((_plain(each["time"]), each["station"], each.get("name"), _told(each, words)) for each in events[::-1])
        print_table({words[key]: False for key in ("time", "id", "name", "event")}, rows)
    else:
        typer.echo(words["no_events"])


def _told(event: Event, words: dict[str, str]) -> str:
    """What a later release has recorded is shown by its own names."""
    match event:
        case {"kind": "state", "was": str(was), "state": str(state), "reasons": list(reasons)}:
            what = f"{words.get(was, was)} → {words.get(state, state)}"
            detail = "; ".join(_reason(str(reason), words) for reason in reasons)
        case {"kind": "alarm", "text": str(detail)}:
            what = words["alarm"]
        case {"kind": kind, "action": action} if f"{kind}.{action}" in words:
            what = words[f"{kind}.{action}"].format(until=_plain(str(event.get("until"))))
            detail = event.get("note", "")
        case _:
            what, detail = event["kind"], ""
    return f"{what}: {detail}" if detail else what


def _reason(reason: str, words: dict[str, str]) -> str:
    return words.get(f"why.{reason}") or (words["why.limit"].format(what=words[reason]) if reason in words else reason)


def _plain(iso: str) -> str:
    return iso[:19].replace("T", " ")
