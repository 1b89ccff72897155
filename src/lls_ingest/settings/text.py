"""Decodes text files as editors on Chinese Windows save them."""

import codecs
from contextlib import suppress

_BY_MARK = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
UNDECODABLE = "\N{REPLACEMENT CHARACTER}"


def decode_text(data: bytes) -> str:
    """The text with LF line ends. Bytes that no encoding explains become `UNDECODABLE`."""
    text = data.decode(guess_encoding(data), errors="replace").lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def guess_encoding(data: bytes) -> str:
    for mark, encoding in _BY_MARK.items():
        if data.startswith(mark):
            return encoding
    even_zeros, odd_zeros = data[0::2].count(0), data[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(data) // 8:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    try:
        text = data.decode("utf-8")
    except UnicodeDecodeError:
        # GB18030 contains GBK, which is what Notepad's "ANSI" means there.
        return "gb18030"
    # A short GBK text can be valid UTF-8 by chance. It then reads as stray Greek, Hebrew or phonetic letters.
    if "\u0180" <= max(text, default="") < "\u0800":
        with suppress(UnicodeDecodeError):
            data.decode("gb2312")
            return "gb18030"
    return "utf-8"


def mixed_encoding_line(data: bytes) -> int | None:
    """The number of the first line that is in another encoding than most: UTF-8 among GBK, or the reverse."""
    if guess_encoding(data) not in ("gb18030", "utf-8-sig"):
        return None
    lines = list(enumerate(data.splitlines(), 1))
    utf8 = [number for number, line in lines if _is_surely_utf8(line)]
    others = [number for number, line in lines if UNDECODABLE in line.decode("utf-8", errors="replace")]
    if others and data.startswith(codecs.BOM_UTF8):
        return others[0]
    return min(utf8, others, key=lambda numbers: (len(numbers), -numbers[0]))[0] if utf8 and others else None


def _is_surely_utf8(line: bytes) -> bool:
    """A GBK name can be valid UTF-8 by chance, but then hardly reads as common Chinese characters."""
    with suppress(UnicodeError):
        chinese = "".join(each for each in line.decode("utf-8") if each >= "\u3000")
        return len(chinese.encode("gb2312", errors="ignore")) > len(chinese)
    return False
