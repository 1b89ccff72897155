"""Opens whatever a sensor's bytes were saved as. The content decides what it is, not the name."""

import io
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from lls_ingest.archive.reading.reader import BLOCK_BYTES, Advance
from lls_ingest.captures.hexdump import read_hex_dump
from lls_ingest.captures.packets import MAGIC_NUMBERS, Chunk, read_packets
from lls_ingest.formats.layout import SYNC
from lls_ingest.ingest.framer import Sender
from lls_ingest.quarantine.lines import read_lines
from lls_ingest.settings.text import guess_encoding

_SAMPLE_BYTES = 2**16


class Form(NamedTuple):
    name: str
    fits: Callable[[bytes], bool]
    """Is given the start of the file."""
    read: Callable[[BinaryIO, Path, int | None], Iterator[Chunk]]
    """Is also given the port to keep, if there is one."""
    has_senders: bool = False


def _is_hex_dump(sample: bytes) -> bool:
    text = sample.decode(guess_encoding(sample), errors="replace")
    dumped = b"".join(read_hex_dump(text.splitlines()))
    is_text = sum(not (each.isprintable() or each.isspace()) for each in text) <= len(text) / 100
    return is_text and (SYNC in dumped or len(dumped) > len(text) / 8)


def _read_quarantine(file: BinaryIO, _path: Path, _port: int | None) -> Iterator[Chunk]:
    rejected = (each for each in read_lines(file) if each and each.setting is None)
    return (Chunk(Sender("quarantine", each.sender, 0), each.raw, each.arrival_s) for each in rejected)


def _read_hex_dump(file: BinaryIO, path: Path, _port: int | None) -> Iterator[Chunk]:
    with io.TextIOWrapper(file, guess_encoding(_sample(path)), errors="replace") as lines:
        yield from (Chunk(Sender("file", path.name, 0), row) for row in read_hex_dump(lines))


def _read_raw(file: BinaryIO, path: Path, _port: int | None) -> Iterator[Chunk]:
    return (Chunk(Sender("file", path.name, 0), block) for block in iter(partial(file.read, BLOCK_BYTES), b""))


_FORMS = (
    Form("packet capture", lambda sample: sample.startswith(MAGIC_NUMBERS), read_packets, has_senders=True),
    Form("quarantine", lambda sample: sample.startswith(b'{"version":'), _read_quarantine, has_senders=True),
    Form("hex dump", _is_hex_dump, _read_hex_dump),
    Form("raw bytes", lambda _: True, _read_raw),
)


def form_of(path: Path) -> Form:
    return next(form for form in _FORMS if form.fits(_sample(path)))


def read_capture(path: Path, advance: Advance, port: int | None = None) -> Iterator[Chunk]:
    done = 0
    with path.open("rb") as file:
        for chunk in form_of(path).read(file, path, port):
            yield chunk
            if (position := file.tell()) > done:
                advance(position - done)
                done = position


def _sample(path: Path) -> bytes:
    """The start of the file, up to a line's end, so that no character is cut in two."""
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    return sample[: sample.rfind(b"\n") + 1 or None] if len(sample) == _SAMPLE_BYTES else sample
