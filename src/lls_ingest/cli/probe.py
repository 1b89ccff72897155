import json
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated

import typer

from lls_ingest.captures.advice import why_no_frames
from lls_ingest.captures.chunks import Tally
from lls_ingest.captures.forms import read_capture
from lls_ingest.captures.probe import Probe
from lls_ingest.cli.display import counted, print_facts, print_table
from lls_ingest.cli.language import say, shown
from lls_ingest.cli.options import Port
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.errors import OperatorError
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.validation import EXPLANATIONS, Reason
from lls_ingest.ingest.framer import Sender
from lls_ingest.messages import Message, joined

_LISTED = 8
_STATIONS_LISTED = 50
_CHANCE_SHARE = 0.05
_FINDINGS = (
    Message("big-endian"),
    Message("little-endian"),
    Message("missing"),
    Message("unreadable"),
    Message("ASCII digits"),
    Message("zero bytes"),
    Message("raw digits"),
    Message("binary integer"),
)
_WORDED: dict[str, str] = {each: each for each in _FINDINGS}
"""Finds the message for what `Probe` has counted by its English name."""


def probe(
    path: Annotated[
        Path,
        typer.Argument(
            exists=True,
            allow_dash=True,
            metavar="FILE",
            help="Raw bytes, a hex dump, pcap or pcapng, or quarantine (a file or the folder). - is standard input.",
        ),
    ],
    port: Port = None,
) -> None:
    """Find out a sensor's dialect and its modem's envelope, and print the settings. Exits with 1 if no rule fits."""
    if not (files := sorted(path.glob("*.jsonl")) if path.is_dir() else [path]):
        raise OperatorError(Message("{path} holds no quarantine file", path=path))
    found, tally = Probe(), Tally()
    with progress_bar(shown(Message("Probing"), sys.stderr), total_size(files)) as advance:
        found.examine(chunk for file in files for chunk in read_capture(file, advance, tally, port))
    print_facts([*_reading(tally), *_envelopes(found), *_facts(found), *_between_frames(found)])
    if not found.frames:
        say(joined("\n", ["", why_no_frames(found, tally)]))
        raise typer.Exit(1)
    _print_stations(found)
    say(joined("\n", ["", *_configuration(found)]))
    raise typer.Exit(1 if found.frames_without_rule() > found.frames * _CHANCE_SHARE else 0)


def _shares(counts: Mapping[str, int], total: int) -> str:
    ranked = Counter(counts).most_common(_LISTED)
    return joined(
        ", ",
        (
            Message("{name} {share:.1%}", name=_WORDED.get(name, name), share=count / total)
            for name, count in ranked
            if count
        ),
    )


def _reading(tally: Tally) -> Iterator[tuple[str, str]]:
    yield Message("Read as"), tally.form
    if tally.packets is not None:
        yield Message("Packets"), f"{tally.packets:,}"
    yield from _labelled(Message("Skipped"), tally.remarks())


def _envelopes(found: Probe) -> Iterator[tuple[str, str]]:
    """A line for each wrapped stream, and one for the transparent ones. Without frames, each one's first bytes."""
    senders, unwrapper = found.telling_senders(), found.unwrapper
    wrapped = [(sender, chosen) for sender in senders if (chosen := unwrapper.envelopes[sender].chosen)]
    lines: list[str] = [
        Message(
            "{name}{modem}{origin}: {own:,} of {total:,} bytes are its own, and the rest hold {frames:,} frames",
            name=envelope.name,
            modem=Message(", modem {modem_id}", modem_id=envelope.modem_id) if envelope.modem_id else "",
            origin=_origin(sender),
            own=unwrapper.bytes_in[sender] - unwrapper.bytes_out[sender],
            total=unwrapper.bytes_in[sender],
            frames=found.senders[sender],
        )
        for sender, envelope in wrapped[:_LISTED]
    ]
    if rest := Counter(envelope.name for _, envelope in wrapped[_LISTED:]):
        lines.append(Message("and more: {others}", others=counted(rest)))
    if plain := len(senders) - len(wrapped):
        streams = Message("in {plain:,} of {total:,} streams", plain=plain, total=len(senders))
        lines.append(
            Message("none, {streams}", streams=streams)
            if found.frames
            else Message("none that we know, {streams}", streams=streams)
        )
    yield from _labelled(Message("Envelope"), lines)
    openings = (
        Message(
            "{opening} ({size:,} bytes in all{origin})",
            opening=_readable(unwrapper.openings[sender]),
            size=unwrapper.bytes_in[sender],
            origin=_origin(sender),
        )
        for sender in senders[:_LISTED]
    )
    yield from _labelled(Message("Opens with"), () if found.frames else openings)


def _labelled(label: str, lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    return (("" if place else label, line) for place, line in enumerate(lines))


def _origin(sender: Sender) -> str:
    return (
        "" if sender.transport == "file" else Message(", from {sender}", sender=sender if sender.link else sender.host)
    )


def _readable(sample: bytes) -> str:
    is_text = sample.isascii() and "".join(sample.decode().split()).isprintable()
    return repr(sample.decode()) if is_text else sample.hex(" ")


def _facts(found: Probe) -> Iterator[tuple[str, str]]:
    counts = ((kind, encodings.total()) for kind, encodings in sorted(found.encodings.items()))
    kinds = (
        Message("{count:,} status", count=count)
        if kind == FrameKind.STATUS
        else Message("{count:,} stroke", count=count)
        for kind, count in counts
    )
    yield Message("Frames"), joined(", ", kinds) or Message("none")
    if not found.frames:
        return
    yield Message("Byte order"), _shares(found.byte_orders, found.frames)
    fits = sum((station.fits for station in found.stations.values()), Counter[str]())
    best = {name for station in found.stations.values() for name in station.best_rules()}
    telling = {name: count for name, count in fits.items() if name in best}
    yield (
        Message("Checksum"),
        _shares(telling, found.frames)
        or Message(
            "no named rule fits; the best is {best}", best=_shares(dict(fits.most_common(1)), found.frames) or "0%"
        ),
    )
    strokes, statuses = found.encodings[FrameKind.STROKE], found.encodings[FrameKind.STATUS]
    yield Message("Sub-second"), _shares(strokes, strokes.total()) or Message("no stroke frame to tell by")
    yield Message("Work status"), _shares(statuses, statuses.total()) or Message("no status frame to tell by")
    intervals: dict[str, int] = {
        Message("{seconds} s", seconds=seconds): count for seconds, count in found.intervals_s.most_common(3)
    }
    yield (
        Message("Status cadence"),
        _shares(intervals, found.intervals_s.total()) or Message("too few status frames to tell"),
    )
    dialects = sum((station.time_dialects for station in found.stations.values()), Counter[str]())
    doubts = (
        [Message("{guessed_times:,} frames also read in another way", guessed_times=found.guessed_times)]
        if found.guessed_times
        else []
    )
    yield Message("Time dialect"), joined("; ", [_shares(dialects, found.frames), *doubts])


def _between_frames(found: Probe) -> Iterator[tuple[str, str]]:
    others = found.between_frames().most_common(_LISTED)
    if not others:
        yield Message("Between frames"), Message("nothing")
    for place, ((reason, sample), count) in enumerate(others):
        what = _readable(sample) if reason is Reason.NOISE and sample else EXPLANATIONS[reason]
        share = Message(" ({share:.1%} of frames)", share=count / found.frames) if found.frames else ""
        yield (
            "" if place else Message("Between frames"),
            Message("{count:,} times{share}: {what}", count=count, share=share, what=what),
        )


def _print_stations(found: Probe) -> None:
    ranked = sorted(found.stations.items(), key=lambda each: -each[1].frames.total())
    rows = (
        [
            Message("no position") if index < 0 else found.locator.stations[index].id,
            f"{station.frames[FrameKind.STATUS]:,}",
            f"{station.frames[FrameKind.STROKE]:,}",
            _shares({name: station.fits[name] for name in station.best_rules()}, station.frames.total())
            or Message("none fits"),
            joined(", ", (name for name, _ in station.time_dialects.most_common())),
        ]
        for index, station in ranked[:_STATIONS_LISTED]
    )
    print_table(
        {
            Message("{count:,} stations", count=len(ranked)): False,
            Message("Status"): True,
            Message("Strokes"): True,
            Message("Checksum"): False,
            Message("Time"): False,
        },
        rows,
    )


def _configuration(found: Probe) -> Iterator[str]:
    rule = found.recommended_rule()
    if found.frames_without_rule() > found.frames * _CHANCE_SHARE:
        frames = found.frames_without_rule()
        yield Message(
            '# No named rule fits the stations that sent {frames:,} of the frames. Only "none" takes those.\n'
            "# It gives up noticing damage to measurements, times and positions, for every station: only the\n"
            "# terminator and impossible values are then checked.",
            frames=frames,
        )
        rule = "none"
    if rule and rule.startswith("constant:"):
        yield Message(
            "# The check byte never changes: this sensor has no checksum, and damage to its values goes unnoticed."
        )
    yield from ("[frames]", f'checksum = "{rule}"')
    if rule != "none" and any(station.best_rules() != [rule] for station in found.stations.values()):
        yield Message("learn_checksum = true  # More than one rule fits, or the stations differ.")
    for seconds, _ in found.intervals_s.most_common(1):
        yield from ("", "[health]", f"status_period_s = {seconds}")
    hosts: dict[tuple[str, int], set[str]] = {}
    for sender in (sender for sender in found.senders if sender.link):
        hosts.setdefault((sender.transport, sender.link), set()).add(sender.host)
    for (transport, port), allow in sorted(hosts.items()):
        address = "[::]" if any(":" in host for host in allow) else "0.0.0.0"
        yield from (
            "",
            "[[listen]]",
            f'transport = "{transport}"',
            f'address = "{address}:{port}"',
            f"allow = {json.dumps(sorted(allow))}",
        )
