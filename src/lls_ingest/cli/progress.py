"""A bar for commands that read many bytes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from lls_ingest.archive.directory import COMPRESSED_SUFFIXES


@contextmanager
def progress_bar(label: str, total_bytes: int, quiet: bool = False) -> Iterator[Callable[[int], None]]:
    """Yields a function to tell the bytes done since its last call. The bar shows on a terminal only."""
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=quiet or not console.is_terminal
    ) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total_bytes or None))


def total_size(paths: Iterable[Path]) -> int:
    """0 if it is not known, as with a compressed file."""
    files = [path for path in paths if path.is_file()]
    return (
        0 if any(path.suffix in COMPRESSED_SUFFIXES for path in files) else sum(path.stat().st_size for path in files)
    )
