"""The look of results on standard output."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import typer
from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table

from lls_ingest.cli.language import shown
from lls_ingest.logs.journal import marked, stderr_is_journal
from lls_ingest.messages import Message
from lls_ingest.storage.durable import replacing

_UNWRAPPED = 10_000


def _console() -> Console:
    # Values are never markup, and never cut to fit: the terminal wraps, and a pipe gets whole lines.
    return Console(markup=False, emoji=False, highlight=False, width=_UNWRAPPED)


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    lines = [(shown(label), shown(value)) for label, value in facts]
    width = max(cell_len(label) for label, _ in lines)
    for label, value in lines:
        _console().print(f"{set_cell_size(label, width)}  {value}")


def print_table(
    columns: Mapping[str, bool], rows: Iterable[Sequence[object]], padding: tuple[int, int] = (0, 1)
) -> None:
    """`columns` says for each heading whether it holds numbers. A missing value shows as a dash."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=padding)
    for heading, is_number in columns.items():
        table.add_column(shown(heading), justify="right" if is_number else "left")
    for row in rows:
        table.add_row(*("-" if value is None else shown(value) for value in row))
    console = _console()
    console.print()
    console.print(table)


@contextmanager
def result_stream(output: Path | None) -> Iterator[BinaryIO]:
    """Standard output, or a file that appears only when it is complete."""
    if output is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif output.exists() and not output.is_file():
        with output.open("wb") as device:
            yield device
    else:
        with replacing(output.absolute()) as file:
            yield file


def warn(message: str) -> None:
    _remark(Message("warning: {problem}", problem=message), "warning")


def note(message: str) -> None:
    _remark(Message("note: {remark}", remark=message), "info")


def _remark(message: str, level: str) -> None:
    text = shown(message, sys.stderr)
    typer.echo(marked(text, level) if stderr_is_journal() else text, err=True)


def counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"
