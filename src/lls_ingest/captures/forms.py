"""Reads whatever a sensor's bytes were saved as, once and forwards. The content decides what it is, not the name."""

import io
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from lls_ingest.archive.reading.reader import BLOCK_BYTES, Advance
from lls_ingest.captures.chunks import Chunk, Tally
from lls_ingest.captures.hexdump import find_layout, read_dump, read_dumped_packets
from lls_ingest.captures.lines import is_text, read_text
from lls_ingest.captures.logs import SENT_LINES, Heading, read_log
from lls_ingest.captures.packets import read_payloads
from lls_ingest.captures.pcap import MAGIC_NUMBERS, read_pcap
from lls_ingest.formats.layout import SYNC
from lls_ingest.ingest.framer import Sender
from lls_ingest.messages import Message
from lls_ingest.quarantine.lines import read_lines
from lls_ingest.storage.opening import PEEK_BYTES, open_input

TEXT = Message("text")
"""The form of a text in which no dump was recognised. It is read as raw bytes."""


def read_capture(path: Path, advance: Advance, tally: Tally, port: int | None = None) -> Iterator[Chunk]:
    """`port` keeps only the packets that were sent to it."""
    done = 0
    with open_input(path) as file:
        tally.form, chunks = _recognise(file, Sender("file", str(path), 0), tally, port)
        for chunk in chunks:
            yield chunk
            if file.seekable() and (position := file.tell()) > done:
                advance(position - done)
                done = position


def _recognise(file: io.BufferedReader, sender: Sender, tally: Tally, port: int | None) -> tuple[str, Iterator[Chunk]]:
    sample = file.peek()[:PEEK_BYTES]
    raw = (Chunk(sender, block) for block in iter(partial(file.read1, BLOCK_BYTES), b""))
    if sample.startswith(MAGIC_NUMBERS):
        return Message("packet capture"), read_payloads(read_pcap(file, tally), port, tally)
    if sample.startswith(b'{"version":'):
        return Message("quarantine"), _read_quarantine(file, tally)
    if not sample or not is_text(sample):
        return Message("raw bytes"), raw
    first_lines, lines = list(read_text(io.BytesIO(sample), sample)), read_text(file, sample)
    if layout := find_layout(first_lines):
        if any(read_dumped_packets(first_lines, layout, Tally())):
            return Message("hex dump of packets"), read_payloads(read_dumped_packets(lines, layout, tally), port, tally)
        return Message("hex dump"), read_dump(lines, layout, Heading(sender, tally), tally)
    trial = Tally()
    dumped = b"".join(chunk.data for chunk in read_log(first_lines, first_lines, Heading(sender, trial), trial))
    if SYNC in dumped or len(dumped) > sum(map(len, first_lines)) / 8 or trial.skipped[SENT_LINES]:
        return Message("hex dump"), read_log(lines, first_lines, Heading(sender, tally), tally)
    return TEXT, raw


def _read_quarantine(file: io.BufferedReader, tally: Tally) -> Iterator[Chunk]:
    for line in read_lines(file):
        if line is None:
            tally.skipped[Message("lines that are torn, or of a later version")] += 1
        elif line.setting is None:
            yield Chunk(Sender("quarantine", line.sender, 0), line.raw, line.arrival_s)
