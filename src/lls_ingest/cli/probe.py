import json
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
from lls_ingest.cli.options import Port
from lls_ingest.cli.progress import progress_bar, total_size
from lls_ingest.errors import OperatorError
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.validation import EXPLANATIONS, Reason
from lls_ingest.ingest.framer import Sender

_LISTED = 8
_STATIONS_LISTED = 50
_CHANCE_SHARE = 0.05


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
        raise OperatorError(f"{path} holds no quarantine file")
    found, tally = Probe(), Tally()
    with progress_bar("Probing", total_size(files)) as advance:
        found.examine(chunk for file in files for chunk in read_capture(file, advance, tally, port))
    print_facts([*_reading(tally), *_envelopes(found), *_facts(found), *_between_frames(found)])
    if not found.frames:
        typer.echo(f"\n{why_no_frames(found, tally)}")
        raise typer.Exit(1)
    _print_stations(found)
    typer.echo("\n" + "\n".join(_configuration(found)))
    raise typer.Exit(1 if found.frames_without_rule() > found.frames * _CHANCE_SHARE else 0)


def _shares(counts: Mapping[str, int], total: int) -> str:
    ranked = Counter(counts).most_common(_LISTED)
    return ", ".join(f"{name} {count / total:.1%}" for name, count in ranked if count)


def _reading(tally: Tally) -> Iterator[tuple[str, str]]:
    yield "Read as", tally.form
    if tally.packets is not None:
        yield "Packets", f"{tally.packets:,}"
    yield from _labelled("Skipped", tally.remarks())


def _envelopes(found: Probe) -> Iterator[tuple[str, str]]:
    """A line for each wrapped stream, and one for the transparent ones. Without frames, each one's first bytes."""
    senders, unwrapper = found.telling_senders(), found.unwrapper
    wrapped = [(sender, chosen) for sender in senders if (chosen := unwrapper.envelopes[sender].chosen)]
    lines = [
        f"{envelope.name}{f', modem {envelope.modem_id}' if envelope.modem_id else ''}{_origin(sender)}: "
        f"{unwrapper.bytes_in[sender] - unwrapper.bytes_out[sender]:,} of {unwrapper.bytes_in[sender]:,} bytes are its "
        f"own, and the rest hold {found.senders[sender]:,} frames"
        for sender, envelope in wrapped[:_LISTED]
    ]
    if rest := Counter(envelope.name for _, envelope in wrapped[_LISTED:]):
        lines.append(f"and more: {counted(rest)}")
    if plain := len(senders) - len(wrapped):
        lines.append(f"{'none' if found.frames else 'none that we know'}, in {plain:,} of {len(senders):,} streams")
    yield from _labelled("Envelope", lines)
    openings = (
        f"{_shown(unwrapper.openings[sender])} ({unwrapper.bytes_in[sender]:,} bytes in all{_origin(sender)})"
        for sender in senders[:_LISTED]
    )
    yield from _labelled("Opens with", () if found.frames else openings)


def _labelled(label: str, lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    return (("" if place else label, line) for place, line in enumerate(lines))


def _origin(sender: Sender) -> str:
    return "" if sender.transport == "file" else f", from {sender if sender.link else sender.host}"


def _shown(sample: bytes) -> str:
    is_text = sample.isascii() and "".join(sample.decode().split()).isprintable()
    return repr(sample.decode()) if is_text else sample.hex(" ")


def _facts(found: Probe) -> Iterator[tuple[str, str]]:
    kinds = {kind.name.lower(): encodings.total() for kind, encodings in sorted(found.encodings.items())}
    yield "Frames", ", ".join(f"{count:,} {kind}" for kind, count in kinds.items()) or "none"
    if not found.frames:
        return
    yield "Byte order", _shares(found.byte_orders, found.frames)
    fits = sum((station.fits for station in found.stations.values()), Counter[str]())
    best = {name for station in found.stations.values() for name in station.best_rules()}
    telling = {name: count for name, count in fits.items() if name in best}
    yield (
        "Checksum",
        _shares(telling, found.frames)
        or f"no named rule fits; the best is {_shares(dict(fits.most_common(1)), found.frames) or '0%'}",
    )
    for kind, label in ((FrameKind.STROKE, "Sub-second"), (FrameKind.STATUS, "Work status")):
        yield (
            label,
            _shares(found.encodings[kind], found.encodings[kind].total()) or f"no {kind.name.lower()} frame to tell by",
        )
    intervals = {f"{seconds} s": count for seconds, count in found.intervals_s.most_common(3)}
    yield "Status cadence", _shares(intervals, found.intervals_s.total()) or "too few status frames to tell"
    dialects = sum((station.time_dialects for station in found.stations.values()), Counter[str]())
    doubt = f"; {found.guessed_times:,} frames also read in another way" if found.guessed_times else ""
    yield "Time dialect", _shares(dialects, found.frames) + doubt


def _between_frames(found: Probe) -> Iterator[tuple[str, str]]:
    others = found.between_frames().most_common(_LISTED)
    if not others:
        yield "Between frames", "nothing"
    for place, ((reason, sample), count) in enumerate(others):
        what = _shown(sample) if reason is Reason.NOISE and sample else EXPLANATIONS[reason]
        share = f" ({count / found.frames:.1%} of frames)" if found.frames else ""
        yield "" if place else "Between frames", f"{count:,} times{share}: {what}"


def _print_stations(found: Probe) -> None:
    ranked = sorted(found.stations.items(), key=lambda each: -each[1].frames.total())
    rows = (
        [
            "no position" if index < 0 else found.locator.stations[index].id,
            f"{station.frames[FrameKind.STATUS]:,}",
            f"{station.frames[FrameKind.STROKE]:,}",
            _shares({name: station.fits[name] for name in station.best_rules()}, station.frames.total()) or "none fits",
            ", ".join(name for name, _ in station.time_dialects.most_common()),
        ]
        for index, station in ranked[:_STATIONS_LISTED]
    )
    print_table(
        {f"{len(ranked):,} stations": False, "Status": True, "Strokes": True, "Checksum": False, "Time": False}, rows
    )


def _configuration(found: Probe) -> Iterator[str]:
    rule = found.recommended_rule()
    if found.frames_without_rule() > found.frames * _CHANCE_SHARE:
        frames = found.frames_without_rule()
        yield f'# No named rule fits the stations that sent {frames:,} of the frames. Only "none" takes those.'
        yield "# It gives up noticing damage to measurements, times and positions, for every station: only the"
        yield "# terminator and impossible values are then checked."
        rule = "none"
    if rule and rule.startswith("constant:"):
        yield "# The check byte never changes: this sensor has no checksum, and damage to its values goes unnoticed."
    yield from ("[frames]", f'checksum = "{rule}"')
    if rule != "none" and any(station.best_rules() != [rule] for station in found.stations.values()):
        yield "learn_checksum = true  # More than one rule fits, or the stations differ."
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
