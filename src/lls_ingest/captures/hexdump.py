"""Reads dumps whose rows open with an offset, as od, xxd, hexdump, tcpdump and Wireshark print them.

The layout is the radix and the notation under which each offset is the one before it plus the bytes between them.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from lls_ingest.captures.chunks import Chunk, Tally
from lls_ingest.captures.layers import NOT_IP, guess_link
from lls_ingest.captures.logs import FOLDED_ROWS, Heading, split_line
from lls_ingest.captures.notations import NOTATIONS, Notation, hex_bytes
from lls_ingest.captures.pcap import Packet
from lls_ingest.formats.layout import SYNC
from lls_ingest.messages import Message

_ROW = re.compile(
    r"(?: +\d+\t)?(?:\[[^\]]*\]|[\s<>])*(?:0x)?([0-9a-f]{3,16})h?(?::(?!\w\w:)|(?=\s)|$)(.*)", re.IGNORECASE
)
_RADIXES = (16, 8, 10)
_ROWS_JUDGED = 128
_LONGEST_REPEAT = 2**20
_LARGEST_PACKET = 2**18
_SURE_BYTES = 8


class Layout(NamedTuple):
    radix: int
    notation: Notation


class _Row(NamedTuple):
    offset: int
    data: bytes


def find_layout(sample: Sequence[str]) -> Layout | None:
    matches = [match for line in sample if (match := _ROW.match(line))][:_ROWS_JUDGED]
    best, best_score = None, (0, 0)
    for notation in NOTATIONS:
        rows = [(match[1], notation(match[2])) for match in matches]
        syncs = b"".join(data for _, data in rows).count(SYNC)
        for radix in _RADIXES:
            pairs = list(pairwise((_number(digits, radix), len(data)) for digits, data in rows))
            agreeing = sum(size > 0 and following == offset + size for (offset, size), (following, _) in pairs)
            steps = sum(following != 0 for _, (following, _) in pairs)
            if agreeing and 2 * agreeing >= steps and (agreeing, syncs) > best_score:
                best, best_score = Layout(radix, notation), (agreeing, syncs)
    return best


def read_dump(lines: Iterable[str], layout: Layout, heading: Heading, tally: Tally) -> Iterator[Chunk]:
    for item in _rows(lines, layout, tally):
        if isinstance(item, _Row):
            yield from heading.chunks(item.data)
        else:
            heading.read(item)


def read_dumped_packets(lines: Iterable[str], layout: Layout, tally: Tally) -> Iterator[Packet]:
    """Each packet's offsets start at zero."""
    for data in _blocks(row for row in _rows(lines, layout, tally) if isinstance(row, _Row)):
        if (link := guess_link(data)) is None:
            tally.skipped[NOT_IP] += 1
        else:
            yield Packet(link, data)


def _blocks(rows: Iterable[_Row]) -> Iterator[bytes]:
    block = bytearray()
    for offset, data in rows:
        if block and (not offset or len(block) > _LARGEST_PACKET):
            yield bytes(block)
            block.clear()
        block += data
    if block:
        yield bytes(block)


def _rows(lines: Iterable[str], layout: Layout, tally: Tally) -> Iterator[_Row | str]:
    """The rows, and the lines of words between them. A row waits for the next offset, which says where it ends."""
    row, is_folded = _Row(0, b""), False
    for line in lines:
        if line.strip() == "*":
            is_folded = True
        elif (match := _ROW.match(line)) and (following := _row(match, layout)):
            yield from _up_to(row, following.offset, is_folded, tally)
            row, is_folded = following, False
        elif len(hex_bytes(split_line(line)[1])) >= _SURE_BYTES and not line.startswith(" " * 6):
            tally.skipped[Message("lines of hex that are no rows of the dump")] += 1
        elif line.strip() and not line.startswith(" " * 6):  # od indents a row's second notation.
            yield from (row, line) if row.data else (line,)
            row = _Row(0, b"")
    if row.data:
        yield row
    if is_folded:
        tally.skipped[FOLDED_ROWS] += 1


def _row(match: re.Match[str], layout: Layout) -> _Row | None:
    offset, data = _number(match[1], layout.radix), layout.notation(match[2])
    return _Row(offset, data) if offset >= 0 and (data or not match[2].strip()) else None


def _up_to(row: _Row, end: int, is_folded: bool, tally: Tally) -> Iterator[_Row]:
    size = end - row.offset
    if row.data and is_folded and 0 < size <= _LONGEST_REPEAT:
        yield _Row(row.offset, (row.data * (size // len(row.data) + 1))[:size])
    elif row.data:
        if size > len(row.data):
            tally.skipped[Message("gaps where the dump lacks rows")] += 1
        yield _Row(row.offset, row.data[:size] if size > 0 else row.data)


def _number(digits: str, radix: int) -> int:
    try:
        return int(digits, radix)
    except ValueError:
        return -1
