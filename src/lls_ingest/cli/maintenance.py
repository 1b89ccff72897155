import json
import re
import time
from collections.abc import Collection, Iterable
from datetime import timedelta
from typing import Annotated

import typer

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_table, warn
from lls_ingest.cli.language import screen_language
from lls_ingest.cli.options import Config, parsed_by
from lls_ingest.cli.times import Time
from lls_ingest.errors import OperatorError, UsageError
from lls_ingest.formats.beijing import DAY_S
from lls_ingest.health.saved_stations import load_stations
from lls_ingest.history.words import words_in
from lls_ingest.maintenance.store import DamagedWindowsError, change_windows, read_windows
from lls_ingest.maintenance.windows import LONGEST_NOTE, Window, ended, started
from lls_ingest.messages import Message, joined
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.reports.tables import beijing_text

app = typer.Typer(name="maintenance", help="Keep stations from raising alarms for a time.", no_args_is_help=True)
Stations = Annotated[list[str], typer.Argument(metavar="STATION...", help="Ids, as status shows them.")]
_UNITS_S = {"d": DAY_S, "h": 3600, "m": 60, "s": 1}
_PART = r"([0-9]{1,8}(?:\.[0-9]+)?)([dhms])"
_LONGEST_DAYS = 366


def _parse_length(text: str) -> timedelta:
    if not re.fullmatch(f"(?:{_PART}){{1,4}}", text.lower()):
        raise ValueError(Message("{text!r} is not a length of time: write 45m, 2h, 1h30m or 3d", text=text))
    return timedelta(seconds=sum(float(number) * _UNITS_S[unit] for number, unit in re.findall(_PART, text.lower())))


@app.command()
def start(
    stations: Stations,
    length: Annotated[
        timedelta | None,
        typer.Option("--for", parser=parsed_by(_parse_length), metavar="LENGTH", help="Such as 45m, 2h or 3d."),
    ] = None,
    until: Time = None,
    note: Annotated[str | None, typer.Option(help="Why, for the page and the history.")] = None,
    config: Config = None,
) -> None:
    """Begin now. For a station that is under maintenance already, set a new end."""
    now_s = time.time()
    if (length is None) == (until is None):
        raise UsageError(Message("give either --for or --until"))
    until_s = until.timestamp() if until else now_s + (length or timedelta()).total_seconds()
    if not 0 < until_s - now_s <= _LONGEST_DAYS * DAY_S:
        raise UsageError(
            Message(
                "the end must lie within the next {longest_days} days: by this host's clock it is now {now}, "
                "Beijing time",
                longest_days=_LONGEST_DAYS,
                now=beijing_text(now_s),
            )
        )
    note = note and " ".join(note.split())
    if note and (len(note) > LONGEST_NOTE or not note.isprintable()):
        raise UsageError(
            Message("--note must be plain text of up to {longest_note} characters", longest_note=LONGEST_NOTE)
        )
    directory = ArchiveDirectory.of(settings_for(config))
    names = _names(directory, stations)
    _, windows = change_windows(directory, lambda old: started(old, names, now_s, until_s, note), warn)
    _print((each for each in windows if each.station in names and each.is_open(now_s)), now_s)


@app.command()
def end(stations: Stations, config: Config = None) -> None:
    """End now. A station that is still down then raises its alarm."""
    directory, now_s = ArchiveDirectory.of(settings_for(config)), time.time()
    try:
        with_windows = {window.station for window in read_windows(directory)}
    except DamagedWindowsError:
        with_windows = set()
    _names(directory, set(stations) - with_windows)  # One that the daemon has forgotten can still be ended.
    before, _ = change_windows(directory, lambda old: ended(old, stations, now_s), warn)
    running = {window.station for window in before if not window.is_over(now_s)}
    words = words_in(screen_language())
    for station in dict.fromkeys(stations):
        typer.echo(f"{station}  {words['maintenance.end' if station in running else 'maintenance.none']}")


@app.command("list")
def list_(
    past_too: Annotated[bool, typer.Option("--all", help="List the windows that are over, too.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    config: Config = None,
) -> None:
    """The stations that are under maintenance."""
    directory, now_s = ArchiveDirectory.of(settings_for(config)), time.time()
    if not directory.root.is_dir():
        raise OperatorError(Message("there is no archive at {root}: check --config", root=directory.root))
    try:
        windows = [window for window in read_windows(directory) if past_too or not window.is_over(now_s)]
    except DamagedWindowsError as error:
        raise OperatorError(
            Message("{error}: mend it, or let maintenance start or end set it aside", error=error)
        ) from None
    if as_json:
        rows = [
            {"station": each.station, "name": each.name, "state": _state(each, now_s), **each.described()}
            for each in windows
        ]
        typer.echo(json.dumps(rows, ensure_ascii=False, indent=2))
    elif windows:
        _print(windows, now_s)
    else:
        typer.echo(words_in(screen_language())["no_windows"])


def _names(directory: ArchiveDirectory, stations: Collection[str]) -> dict[str, str]:
    """A mistyped id must not pass for a station that is now quiet."""
    known = {saved.station.id: saved.station.name for saved in load_stations(directory)}
    if not known.keys() >= set(stations):
        known |= {record.station_id: record.name for record in MetadataStore(directory).registry().latest()}
    if unknown := [station for station in stations if station not in known]:
        raise UsageError(
            Message(
                "{root} knows no station {stations}, so nothing was changed: check --config, "
                "and the ids in lls-ingest status --all or metadata list",
                root=directory.root,
                stations=joined(", ", map(repr, unknown)),
            )
        )
    return {station: known[station] for station in stations}


def _state(window: Window, now_s: float) -> str:
    return "over" if window.is_over(now_s) else "open" if window.is_open(now_s) else "ahead"


def _print(windows: Iterable[Window], now_s: float) -> None:
    words = words_in(screen_language())
    rows = (
        (
            *(each.station, each.name, words[f"window.{_state(each, now_s)}"]),
            *(beijing_text(each.start_s), beijing_text(each.until_s), each.note or None),
        )
        for each in windows
    )
    print_table({words[key]: False for key in ("id", "name", "state", "start", "until", "note")}, rows)
