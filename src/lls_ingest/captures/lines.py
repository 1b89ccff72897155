"""Reads a log's lines, whatever their length, and even if their encodings differ."""

import io
import re
import string
from collections.abc import Iterator
from typing import BinaryIO

from lls_ingest.settings.text import UNDECODABLE, guess_encoding

_LONGEST_LINE = 2**13
_NOT_ASCII = re.compile("[\x80-\xff]+")
_NOT_SHOWN = re.compile(rf"\x1b\[[\d;]*[A-Za-z]|[\0\ufeff{UNDECODABLE}]")
_MISSING_LINE_END = re.compile(r"(?<=\s[0-9A-Fa-f]{2}) ?(?=\[[\d/ -]*\d:\d\d:\d\d)")
_LAST_BREAK = re.compile(r".*(?=\[)|.*[\s,]|.*(?=\\x|0x)|.*[:-]")


def is_text(sample: bytes) -> bool:
    text = sample.decode(_encoding(sample), errors="replace")
    return sum(each < " " and not each.isspace() and each != "\x1b" for each in text) <= len(text) / 100


def read_text(file: BinaryIO, sample: bytes) -> Iterator[str]:
    """A long line comes in pieces that split no byte's digits. Only the last of them has a line end."""
    encoding, rest = _encoding(sample), ""
    text = io.TextIOWrapper(file, encoding, errors="replace")
    try:
        while line := rest + (more := text.readline(_LONGEST_LINE)):
            end = _end_of_piece(line) if len(more) == _LONGEST_LINE and not more.endswith("\n") else len(line)
            line, rest = line[:end], line[end:]
            line = _NOT_SHOWN.sub("", _NOT_ASCII.sub(_decoded, line) if encoding == "latin-1" else line)
            line = line.replace("\xa0", " ")
            yield from io.StringIO(_MISSING_LINE_END.sub("\n", line)) if "[" in line else [line]
    finally:
        if not file.closed:
            text.detach()


def _encoding(sample: bytes) -> str:
    """Latin-1 stands for any encoding that has ASCII in it."""
    encoding = guess_encoding(sample)
    return encoding if encoding.startswith(("utf-16", "utf-32")) else "latin-1"


def _decoded(match: re.Match[str]) -> str:
    """Each stretch is decoded alone, so that a stray byte cannot take the digit after it into a character."""
    raw = match[0].encode("latin-1")
    if not raw.strip(b"\xc2\xa0"):  # No-break spaces, from a web page or a mail.
        return "\xa0" * raw.count(b"\xa0")
    text = raw.decode(errors="replace")
    is_utf8 = sum("\u0800" <= each != UNDECODABLE for each in text) > text.count(UNDECODABLE)
    return text if is_utf8 else raw.decode("gb18030", errors="replace")


def _end_of_piece(line: str) -> int:
    if match := _LAST_BREAK.match(line, len(line) - 64):
        return match.end()
    return len(line) - (len(line) - len(line.rstrip(string.hexdigits))) % 2
