"""A line of a quarantine file: a JSON object with the format's version in it."""

import json
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from lls_ingest.formats.validation import Reason
from lls_ingest.ingest.framer import Rejected, Sender

VERSION = 1
_WIRE_VERSION = 2
_END_OF_LINE = re.compile(rb'([0-9a-f]*)"}\n')


class Kept(NamedTuple):
    arrival_s: float
    sender: str
    raw: bytes
    follows: bool | None
    """Whether it begins where the sender's previous line ended. `None` if the line does not say."""
    setting: str | None = None
    """Only for bytes as they came: the `envelope` setting under which they were unwrapped."""


class Wire(NamedTuple):
    """A wrapped sender's bytes as they came, around some that were rejected."""

    sender: Sender
    setting: str
    envelope: str
    follows: bool
    raw: bytes


def line_for_wire(wire: Wire, time: str, follows: bool) -> bytes:
    record = {"version": _WIRE_VERSION, "time": time, "sender": str(wire.sender), "wire": wire.raw.hex()}
    record |= {"setting": wire.setting, "envelope": wire.envelope, "follows": follows}
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


def line_for(piece: Rejected, time: str, follows: bool) -> bytes:
    return _start_of_line(time, piece.sender, piece.reason, follows) + piece.raw.hex().encode() + b'"}\n'


@lru_cache(maxsize=256)
def _start_of_line(time: str, sender: Sender, reason: Reason, follows: bool) -> bytes:
    record = {"version": VERSION, "time": time, "sender": str(sender), "reason": reason, "follows": follows, "hex": ""}
    return json.dumps(record, separators=(",", ":")).encode().removesuffix(b'"}')


def raw_bytes_in(lines: bytes) -> int:
    """How many rejected bytes the lines hold. The first line may lack its start."""
    return sum(map(len, _END_OF_LINE.findall(lines))) // 2


def read_lines(file: BinaryIO, advance: Callable[[int], object] = lambda _: None) -> Iterator[Kept | None]:
    """`None` for a line that is torn, or of a later version."""
    while lines := file.readlines(2**20):
        advance(sum(map(len, lines)))
        for line in lines:
            try:
                record = json.loads(line)
                is_wire = record["version"] == _WIRE_VERSION
                kept = Kept(
                    datetime.fromisoformat(record["time"]).timestamp(),
                    record["sender"],
                    bytes.fromhex(record["wire" if is_wire else "hex"]),
                    record.get("follows"),
                    str(record["setting"]) if is_wire else None,
                )
                is_ours = is_wire or record["version"] == VERSION
            except (ValueError, KeyError, TypeError):
                yield None
            else:
                yield kept if is_ours else None
