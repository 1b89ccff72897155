"""Reads the bytes out of a hex dump, as serial tools, xxd, hexdump, od and Wireshark print them."""

import re
from collections.abc import Iterable, Iterator

_SENT = re.compile(r"\b(?:TX|SEND|SENT)\b|发[→送]", re.IGNORECASE)
_RECEIVED = re.compile(r"\b(?:RX|RECV|RECEIVED?)\b|收", re.IGNORECASE)
_DECORATION = re.compile(
    r"\[[^\]]*\]|【[^】]*】|\d{4}[-/]\d\d?[-/]\d\d?|(?<![\w:])\d\d?:\d\d:\d\d(?:[.:,]\d{3,6})?(?![\w:])|(?:\d+\.){3}\d+\s*(?::\d+)?"
)
_OFFSET = re.compile(
    r"\s*(?:0x)?([0-9a-f]{4,8})(h?:\s*|\s{2,}|\s(?=[0-9a-f]{2}(?:\s|$))|(?<=\w{7})\s|$)", re.IGNORECASE
)
_RUN = re.compile(r"(?<![0-9a-z])(?:(?:0x|\\x)?(?:[0-9a-f]{2})+h?(?![0-9a-z])[\s,:-]*)+", re.IGNORECASE)
_NOT_DIGITS = re.compile(r"0x|\\x|[^0-9a-f]", re.IGNORECASE)
_TEXT_COLUMN = re.compile(r"\||;|(?<=\S)\s{3,}|(?<=\w{4})\s{2}")
_LONGEST_REPEAT = 2**20


def read_hex_dump(lines: Iterable[str]) -> Iterator[bytes]:
    """Each line's bytes. What the tool itself sent is left out."""
    row, next_offset, is_sent, is_repeating = b"", 0, False, False
    for line in lines:
        if (match := _OFFSET.match(line)) and (is_repeating or _continues(int(match[1], 16), next_offset)):
            if is_repeating and row:
                yield row * (min(int(match[1], 16) - next_offset, _LONGEST_REPEAT) // len(row))
            row, is_repeating = _offset_row(line[match.end() :], is_words=len(match[1]) == 7), False
            next_offset = int(match[1], 16) + len(row)
            yield row
        elif line.strip() == "*":
            is_repeating = True
        else:
            is_sent = bool(_SENT.search(line)) or (is_sent and not _RECEIVED.search(line))
            if not is_sent and (runs := _RUN.findall(_DECORATION.sub(" ", line))):
                yield bytes.fromhex(_NOT_DIGITS.sub("", max(runs, key=len)))


def _continues(offset: int, expected: int) -> bool:
    """An offset is where the last row ended, or starts a new dump. Four other digits are data."""
    return offset in (0, expected)


def _offset_row(text: str, is_words: bool) -> bytes:
    run = _RUN.match(_TEXT_COLUMN.split(text.strip(), maxsplit=1)[0])
    groups = run[0].split() if run else []
    if groups and len(groups[0]) == 2:
        groups = groups[: 16 if len(groups) < 32 else 32]
    if is_words:  # Plain `hexdump` prints 16-bit words, low byte last.
        groups = [group[2:] + group[:2] for group in groups]
    return bytes.fromhex(_NOT_DIGITS.sub("", "".join(groups)))
