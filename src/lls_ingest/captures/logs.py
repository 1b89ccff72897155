"""Reads the logs of serial and network assistants: bytes in hex, among time stamps, counts, directions and addresses.

A line's data is its longest run of hex digits. A short run is data only where the words around it leave no doubt.
"""

import re
from collections.abc import Iterable, Iterator, Sequence

from lls_ingest.captures.chunks import Chunk, Tally
from lls_ingest.captures.notations import HEX_NOTATIONS, hex_bytes
from lls_ingest.formats.layout import SYNC
from lls_ingest.ingest.framer import Sender
from lls_ingest.messages import Message

SENT_LINES = Message("lines that the tool itself sent")
FOLDED_ROWS = Message("stars that stand for an unknown number of rows: dump with -v")
_SENT_WORDS = r"(?<![a-z])(?:TXD?|SEND|SENT|WRITE|(?-i:OUT))(?![a-z])|发"
_RECEIVED_WORDS = r"(?<![a-z])(?:RXD?|RECV|RECEIVED?|READ|(?-i:IN))(?![a-z])|收"
_SENT = re.compile(_SENT_WORDS, re.IGNORECASE)
_RECEIVED = re.compile(_RECEIVED_WORDS, re.IGNORECASE)
_LABELS = re.compile(rf"{_SENT_WORDS}|{_RECEIVED_WORDS}|HEX|DATA|FROM|UDP|TCP|COM\d+|[接送到数据来自]", re.IGNORECASE)
_ADDRESS = re.compile(r"((?:\d{1,3}\.){3}\d{1,3}|\[[0-9a-f]*:[0-9a-f:]*:[0-9a-f]+\](?=:\d))(?:\s*:\s*(\d{1,5})\b)?")
_TIME = re.compile(r"(?<![\w:])\d\d?:\d\d:\d\d(?:[.,]\d+|:\d{3,6})?(?!\w|:\w\w(?::|\s*$))", re.ASCII)
_DECORATION = re.compile(
    rf"""\[[^\]]{{0,80}}\] | 【[^】]*】 | {_TIME.pattern}
    | (?<![\w-])(?:\d{{4}}[-/.]\d\d?[-/.]\d\d?T? | \d+\.\d+(?:\.\d+\.\d+(?:\s?:\s?\d{{3,5}}\b)?)?)  # Date, address
    | \b(?-i:[A-F][a-f]+)(?=\s[a-f]*[g-z])  # A sentence's first word
    | \(\d+\) | <\d+> | /\d+\b | \b\d+\s?(?:bytes?\b|个?字节) | \b(?:from|to)=\d+  # Counts
    | (?:\b(?:len|length|size|count)|长度|字节数)\s*[=:\uff1a]?\s*\d+\b""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_MARKED_BYTE = re.compile(r"(?:0x|\\x)([0-9a-f]{1,2}(?=0x)|[0-9a-f]+)|\b([0-9a-f]{2})h\b", re.IGNORECASE)
_BRACKETED_BYTES = re.compile(r"(?:[<{\[][0-9a-f]{2}[>}\]] ?){2,}", re.IGNORECASE)
_PAIR = "[0-9a-f]{2}"
_RUN = re.compile(
    rf"(?<![0-9a-z])(?:{_PAIR}(?:[:-]{_PAIR}(?![0-9a-z]))+(?!\s{_PAIR})|(?:(?:{_PAIR})+(?![0-9a-z])(?:[\s,]|-(?=\w\w\s))*)+)",
    re.IGNORECASE,
)
_ONLY_BYTES = re.compile(rf"(?:{_PAIR} )*{_PAIR}\s*", re.IGNORECASE)
_LEADING_NUMBERS = re.compile(rf"(?:\d{{4,}}[\s,]+)+(?={_PAIR}[\s,]+{_PAIR}\b)", re.IGNORECASE)
_TEXT_COLUMN = re.compile(r"\s\s|[|;#]")
_SURE_DIGITS = 16
_MOST_SENDERS = 4096


class Heading:
    """Whose bytes follow, by what the log last said. What the tool itself sent is no sensor's."""

    def __init__(self, file: Sender, tally: Tally) -> None:
        self.sender = self._file = file
        self.is_sent = False
        self._tally = tally
        self._senders: set[Sender] = set()

    def read(self, words: str) -> None:
        is_received = bool(_RECEIVED.search(words))
        if _SENT.search(words) and not is_received:
            self.is_sent = True
        elif is_received or _TIME.search(words):
            self.is_sent = False
        if not self.is_sent and (address := _ADDRESS.search(words)):
            self._choose(Sender("log", ":".join(filter(None, address.groups())), 0))
        elif is_received:
            self.sender = self._file

    def chunks(self, data: bytes) -> Iterator[Chunk]:
        if data and self.is_sent:
            self._tally.skipped[SENT_LINES] += 1
        elif data:
            yield Chunk(self.sender, data)

    def _choose(self, sender: Sender) -> None:
        if len(self._senders) < _MOST_SENDERS:
            self._senders.add(sender)
        if sender not in self._senders:
            self._tally.skipped[
                Message(
                    "addresses past the first {most_senders:,}, whose bytes were taken as one stream",
                    most_senders=_MOST_SENDERS,
                )
            ] += 1
        self.sender = sender if sender in self._senders else self._file


def read_log(lines: Iterable[str], sample: Sequence[str], heading: Heading, tally: Tally) -> Iterator[Chunk]:
    """`sample` is the first lines, which show the order of a word's bytes, and whether each line opens with a count."""
    runs = [run for _, run in map(split_line, sample) if run]
    notation = max(HEX_NOTATIONS, key=lambda each: b"".join(map(each, runs)).count(SYNC))
    # Only a count of two digits looks like a byte.
    doubtful = [run for run in runs if 10 < len(hex_bytes(run)) <= 100]
    has_counts = len(doubtful) > 1 and all(_without_count(run) != run for run in doubtful)
    is_continued = is_marked = False
    for line in lines:
        words, run = split_line(line)
        heading.read(words)
        yield from heading.chunks(notation(_without_count(run) if has_counts else run))
        if line.strip() == "*":
            tally.skipped[FOLDED_ROWS] += 1
        # A direction holds for its own line's data, or else for the paragraph below it.
        is_marked = (is_continued and is_marked) or bool(run and _SENT.search(words))
        is_continued = not line.endswith("\n")
        if not is_continued and (is_marked or line.isspace()):
            heading.is_sent = False


def split_line(line: str) -> tuple[str, str]:
    """The words before the data, and the line from its data on, which is empty if it has none."""
    if _ONLY_BYTES.fullmatch(line):  # Most lines, and the rest of this is slow.
        return "", line
    line = _BRACKETED_BYTES.sub(lambda match: " ".join(re.findall(r"\w+", match[0])) + " ", line)
    line = _MARKED_BYTE.sub(lambda match: " " + (match[1] or match[2]).zfill(2), line)
    bare = _DECORATION.sub(lambda match: "|" * len(match[0]), line)
    if not (run := max(_RUN.finditer(bare), key=lambda match: len(match[0].rstrip()), default=None)):
        return line, ""
    start = numbers.end() if (numbers := _LEADING_NUMBERS.match(bare, run.start())) else run.start()
    if len(run[0].strip()) < _SURE_DIGITS and not _is_data(bare[:start], run[0], bare[run.end() :]):
        return line, ""
    return line[:start], bare[start : run.end()] + (line[run.end() :] if bare[run.end() :][:1] != "|" else "")


def _is_data(before: str, run: str, after: str) -> bool:
    after = _TEXT_COLUMN.split(run[len(run.rstrip()) :] + after)[0]
    is_count = run.strip().isdecimal() and (before.rstrip()[-1:].isalpha() or after.startswith(":"))
    has_other_words = any(map(str.isalpha, _LABELS.sub("", before + after)))
    return not is_count and (not has_other_words or (len(run.split()) > 1 and not after.strip()))


def _without_count(run: str) -> str:
    count, _, rest = run.partition(" ")
    return rest if rest.strip() and count.isdecimal() and count.lstrip("0") == str(len(hex_bytes(rest))) else run
