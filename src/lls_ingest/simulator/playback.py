"""Plays simulated frames over a link, into a file or to sockets."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lls_ingest.errors import OperatorError
from lls_ingest.simulator.link import Link
from lls_ingest.simulator.network import Emission
from lls_ingest.transport.sending import Send


def play(emissions: Iterable[Emission], link: Link, send: Send, start_s: float, speed: float) -> None:
    """`speed` is simulated seconds in a real one, or 0 for as fast as possible."""
    began = time.monotonic()
    for unix_ns, station, frame in emissions:
        if speed and (early_s := (unix_ns / 1e9 - start_s) / speed - (time.monotonic() - began)) > 0:
            time.sleep(early_s)
        for piece in link.carry(frame):
            send(station, piece)


@contextmanager
def to_file(path: Path) -> Iterator[Send]:
    """Only a new file, so that a slip of the hand cannot put simulated frames in place of real ones."""
    try:
        with path.open("xb" if path.is_file() else "wb") as file:
            yield lambda _station, piece: file.write(piece)
    except FileExistsError:
        raise OperatorError(f"{path} exists already: remove it, or name a new file") from None
