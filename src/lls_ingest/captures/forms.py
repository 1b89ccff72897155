"""Opens whatever a sensor's bytes were saved as. The content decides what it is, not the name."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Literal

from lls_ingest.archive.reading.reader import BLOCK_BYTES, Advance
from lls_ingest.captures.hexdump import read_hex_dump
from lls_ingest.captures.packets import MAGIC_NUMBERS, Chunk, read_packets
from lls_ingest.formats.layout import SYNC
from lls_ingest.ingest.framer import Sender
from lls_ingest.quarantine.lines import read_lines
from lls_ingest.settings.text import guess_encoding

Form = Literal["raw bytes", "hex dump", "packet capture", "quarantine"]
_SAMPLE_BYTES = 2**16


def form_of(path: Path) -> Form:
    sample = _sample(path)
    if sample.startswith(MAGIC_NUMBERS):
        return "packet capture"
    if sample.startswith(b'{"version":'):
        return "quarantine"
    text = sample.decode(guess_encoding(sample), errors="replace")
    dumped = b"".join(read_hex_dump(text.splitlines()))
    is_text = sum(not (each.isprintable() or each.isspace()) for each in text) <= len(text) / 100
    return "hex dump" if is_text and (SYNC in dumped or len(dumped) > len(text) / 8) else "raw bytes"


def read_capture(path: Path, advance: Advance, port: int | None = None) -> Iterator[Chunk]:
    form, whole_file, done = form_of(path), Sender("file", path.name, 0), 0
    with path.open("rb") as file:
        chunks: Iterator[Chunk]
        if form == "packet capture":
            chunks = read_packets(file, str(path), port)
        elif form == "quarantine":
            chunks = (
                Chunk(Sender("quarantine", each.sender, 0), each.raw, each.arrival_s)
                for each in read_lines(file)
                if each
            )
        elif form == "hex dump":
            lines = io.TextIOWrapper(file, guess_encoding(_sample(path)), errors="replace")
            chunks = (Chunk(whole_file, row) for row in read_hex_dump(lines))
        else:
            chunks = (Chunk(whole_file, block) for block in iter(partial(file.read, BLOCK_BYTES), b""))
        for chunk in chunks:
            yield chunk
            if (position := file.tell()) > done:
                advance(position - done)
                done = position


def _sample(path: Path) -> bytes:
    """The start of the file, up to a line's end, so that no character is cut in two."""
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    return sample[: sample.rfind(b"\n") + 1 or None] if len(sample) == _SAMPLE_BYTES else sample
