"""Options that several commands share."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from lls_ingest.errors import UsageError
from lls_ingest.messages import Message, joined
from lls_ingest.settings.address import Address

if TYPE_CHECKING:
    from lls_ingest.settings.fields import Transport

_T = TypeVar("_T")
_OTHER_SUFFIXES = {"htm": "html", "ndjson": "jsonl", "pq": "parquet"}
_KNOWN_SUFFIXES = {"csv", "tsv", "json", "jsonl", "parquet", "html", "xml", "xls", "xlsx", "et", "ods", "doc", "docx"}
_KNOWN_SUFFIXES |= {"pdf", "nc", "bin", "gz", "bz2", "xz", "zip"}


def parsed_by(parse: Callable[[str], _T]) -> Callable[[str], _T]:
    """Shows the parser's own message, which Typer would replace with the bare value."""

    def parse_option(text: str) -> _T:
        try:
            return parse(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return parse_option


Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write there, not to standard output.")
]
Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        "-c",
        metavar="FILE",
        help="The TOML configuration. By default LLS_INGEST_CONFIG, or else the installed file.",
    ),
]
Files = Annotated[list[Path], typer.Argument(exists=True, dir_okay=False, allow_dash=True, metavar="FILE...")]
Port = Annotated[
    int | None, typer.Option(min=1, max=65535, help="Of a packet capture, take only what went to this port.")
]
_SHARED = "With several targets, the senders share them out."
Udp = Annotated[
    list[Address] | None,
    typer.Option(parser=parsed_by(Address.parse), metavar="HOST:PORT", help=f"Send over UDP. {_SHARED}"),
]
Tcp = Annotated[
    list[Address] | None,
    typer.Option(parser=parsed_by(Address.parse), metavar="HOST:PORT", help=f"Send over TCP. {_SHARED}"),
]


def targets_from(udp: list[Address] | None, tcp: list[Address] | None) -> list[tuple["Transport", Address]]:
    by_transport: dict[Transport, list[Address] | None] = {"udp": udp, "tcp": tcp}
    return [(transport, address) for transport, addresses in by_transport.items() for address in addresses or ()]


def output_format(output: Path | None, asked: str | None, formats: Collection[str], default: str) -> str:
    """The name never promises what the file does not hold."""
    suffix = output.suffix[1:].lower() if output else ""
    named = _OTHER_SUFFIXES.get(suffix, suffix)
    chosen = asked or (named if named in formats else default if suffix in ("", "txt") else None)
    promises_other = named != chosen and named in {*formats, *_KNOWN_SUFFIXES} and (named, chosen) != ("json", "jsonl")
    if output and (chosen not in formats or promises_other):
        what = Message("{asked} to {name}", asked=asked, name=output.name) if asked else output.name
        raise UsageError(
            Message(
                "cannot write {what}: the formats are {formats}. End the name in the one that you want",
                what=what,
                formats=joined(", ", formats),
            )
        )
    return chosen or default
