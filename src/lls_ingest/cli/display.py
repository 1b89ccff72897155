"""The look of results on standard output."""

from collections.abc import Iterable, Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

_UNWRAPPED = 10_000


def _console() -> Console:
    # Values are never markup, and never cut to fit: the terminal wraps, and a pipe gets whole lines.
    return Console(markup=False, emoji=False, highlight=False, width=_UNWRAPPED)


def print_facts(facts: Iterable[tuple[str, object]]) -> None:
    lines = list(facts)
    width = max(len(label) for label, _ in lines)
    for label, value in lines:
        _console().print(f"{label:{width}}  {value}")


def print_table(columns: Mapping[str, bool], rows: Iterable[Sequence[object]]) -> None:
    """`columns` says for each heading whether it holds numbers. A missing value shows as a dash."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=0)
    for heading, is_number in columns.items():
        table.add_column(heading, justify="right" if is_number else "left")
    for row in rows:
        table.add_row(*("-" if value is None else str(value) for value in row))
    console = _console()
    console.print()
    console.print(table)


def counted(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"
