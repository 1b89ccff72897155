import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from lls_ingest.cli.configuration import settings_for
from lls_ingest.cli.display import print_facts, print_table
from lls_ingest.cli.language import screen_language, shown
from lls_ingest.cli.options import Config, parsed_by
from lls_ingest.errors import UsageError
from lls_ingest.messages import Foreign, Message, joined
from lls_ingest.settings.address import Address
from lls_ingest.stations.states import STATES
from lls_ingest.web.client import get_json
from lls_ingest.web.words import words_in

_COUNTS = ("delay_s", "frames", "rejects", "duplicates", "strokes_lost")
_MOST_DENIED = 10


def status(
    config: Config = None,
    http: Annotated[
        Address | None,
        typer.Option(parser=parsed_by(Address.parse), metavar="HOST:PORT", help="By default, health.http."),
    ] = None,
    every_station: Annotated[bool, typer.Option("--all", help="List the stations that are fine, too.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything as JSON.")] = False,
) -> None:
    """Show a running daemon and its stations. Exits with 0 only if it stores and all is well."""
    address = http or settings_for(config, ("health", "http")).health.http
    if not address or not address.port:
        raise UsageError(Message("health.http is off or has no fixed port: set it, or give --http HOST:PORT"))
    daemon, stations = get_json(address, "/api/status"), get_json(address, "/api/stations")
    stations.sort(key=lambda station: (-STATES.index(station["state"]), station["id"]))
    troubled = [station for station in stations if station["state"] != "ok"]
    if as_json:  # Before the output is readied for people.
        typer.echo(json.dumps(daemon | {"stations": stations}, ensure_ascii=False, indent=2))
    words = words_in(screen_language())
    notices = list(_notices(daemon, words))
    if not as_json:
        print_facts([*_facts(daemon, words), *(("!", notice) for notice in notices)])
        if listed := stations if every_station else troubled:
            columns = {words[key]: key in _COUNTS for key in ("state", "id", "name", "reasons", "last_frame", *_COUNTS)}
            print_table(columns, (_row(station, words) for station in listed))
    is_well = all(station.get("maintenance") for station in troubled)
    raise typer.Exit(0 if daemon["storing"] and is_well and not notices else 1)


def _facts(daemon: dict[str, Any], words: dict[str, str]) -> Iterator[tuple[str, str]]:
    totals = daemon["totals"]
    yield words["beijing_time"], _plain_time(daemon["time"])
    if daemon["storing"]:
        rate = daemon["rates"][-1][1] if daemon["rates"] else "-"
        free = f"{(totals['disk_free_bytes'] or 0) / 2**30:,.1f} GiB"
        yield words["storing"], words["storing_detail"].format(rate=rate, free=free)
    else:
        yield words["not_storing"], Foreign(daemon["problem"])
    yield words["stations"], joined(", ", (f"{words[state]} {totals[f'stations_{state}']}" for state in STATES))
    for file in daemon["files"]:
        yield words["files"], f"{file['name']}  {words['frame_count'].format(count=format(file['frames'], ','))}"
    for reason, count in totals["bytes_rejected_by_reason"].items():
        yield words["rejects"], f"{words[f'reject.{reason}']}  {count:,} B"
    for link in totals.get("links", ()):
        yield words["links"], f"{link['link']}  {words['link.' + link['state']]}"
    for target in totals["targets"]:
        yield words["targets"], f"{target['target']}  {words['target_behind'].format(count=target['lag_frames'])}"
    for denied in daemon.get("denied", ())[:_MOST_DENIED]:
        detail = words["denied_detail"].format(**denied, time=_plain_time(denied["last"]))
        yield words["denied"], "  ".join(filter(None, (detail, denied["listener"], denied["station"])))
    if totals["frames_dropped"] or totals["kernel_drops"]:
        yield "", words["lost_notice"].format(frames=totals["frames_dropped"], datagrams=totals["kernel_drops"])
    if step_s := daemon.get("host_clock_step_s"):  # A daemon of an earlier release may still be running.
        yield "", words["clock_forward" if step_s > 0 else "clock_back"].format(seconds=f"{abs(step_s):,}")


def _notices(daemon: dict[str, Any], words: dict[str, str]) -> Iterator[str]:
    if (offset_s := daemon["host_clock_offset_s"]) is not None:
        yield words["host_clock"].format(seconds=round(abs(offset_s)))
    if behind_s := daemon.get("host_clock_behind_s"):
        yield words["clock_behind"].format(seconds=f"{behind_s:,}")
    for link in daemon["totals"].get("links", ()):
        if error := link["error"]:
            yield words["link_notice"].format(link=link["link"], error=shown(Foreign(error)))
    for target in daemon["totals"]["targets"]:
        if target["error"]:
            yield words["target_notice"].format(target=target["target"], error=shown(Foreign(target["error"])))
    for channel in daemon["totals"].get("alarm_channels", ()):
        if channel["error"]:
            yield words["channel_notice"].format(channel=channel["channel"], error=shown(Foreign(channel["error"])))


def _row(station: dict[str, Any], words: dict[str, str]) -> list[object]:
    reasons = (
        words.get(f"why.{reason}") or words["why.limit"].format(what=words[reason]) for reason in station["reasons"]
    )
    return [
        words["maintenance" if station.get("maintenance") else station["state"]],
        station["id"],
        station["name"] if station["registered"] else words["unregistered"],
        joined("; ", reasons) or None,
        station["last_frame"] and _plain_time(station["last_frame"]),
        *(station[key] for key in _COUNTS),
    ]


def _plain_time(iso: str) -> str:
    return iso[:19].replace("T", " ")
