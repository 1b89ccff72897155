"""The ways in which dump tools write a row of bytes. Each takes the row after its offset, and stops where it must."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

Notation = Callable[[str], bytes]

_GROUPS = re.compile(r"\s*(?:(?:[0-9a-f]{2})+(?![0-9a-z])[\s,:-]*)*", re.IGNORECASE)
_GROUP = re.compile(r"[0-9a-f]+", re.IGNORECASE)
_GAP = re.compile(r"\s{2,}")
_AS_SHOWN = bytes(octet if 32 <= octet < 127 else ord(".") for octet in range(256))
_ESCAPES = {f"\\{letter}": code for letter, code in zip("0abtnvfr", (0, *range(7, 14)), strict=True)}


def hex_bytes(text: str, is_swapped: bool = False) -> bytes:
    """`is_swapped` is for words that are printed low byte last. A column that shows the bytes as text is no data."""
    end = match.end() if (match := _GROUPS.match(text)) else 0
    data = _unhex(text[:end], is_swapped)
    start = data.lstrip(b" ")[:2].translate(_AS_SHOWN).decode()
    for gap in _GAP.finditer(text, 0, end):
        if text.startswith(start, gap.end()):
            before = _unhex(text[: gap.start()], is_swapped)
            if before.translate(_AS_SHOWN).decode().strip() == text[gap.end() :].strip():
                return before
    return data


def _unhex(text: str, is_swapped: bool) -> bytes:
    groups = _GROUP.findall(text)
    return b"".join(bytes.fromhex(each)[::-1] for each in groups) if is_swapped else bytes.fromhex("".join(groups))


def _numbers(base: int, size: int, digits: str, text: str) -> bytes:
    data = b""
    with suppress(OverflowError):
        for word in text.split():
            if not re.fullmatch(digits, word):
                break
            data += int(word, base).to_bytes(size, "little")
    return data


def _characters(text: str) -> bytes:
    """Cells of four columns, as `od -c` has them."""
    cells = [text[at : at + 4].strip() or " " for at in range(0, len(text.rstrip("\n")) - 3, 4)]
    try:
        return bytes(
            ord(cell) if len(cell) == 1 else _ESCAPES[cell] if cell in _ESCAPES else int(cell, 8) for cell in cells
        )
    except ValueError:
        return b""


HEX_NOTATIONS: tuple[Notation, ...] = (hex_bytes, partial(hex_bytes, is_swapped=True))
NOTATIONS: tuple[Notation, ...] = (
    *HEX_NOTATIONS,
    partial(_numbers, 8, 1, "[0-7]{3}"),
    partial(_numbers, 8, 2, "[0-7]{6}"),
    partial(_numbers, 10, 1, "[0-9]{1,3}"),
    partial(_numbers, 10, 2, "[0-9]{1,5}"),
    partial(_numbers, 2, 1, "[01]{8}"),
    _characters,
)
