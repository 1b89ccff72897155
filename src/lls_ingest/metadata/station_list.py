"""A station list as text: one record a row, in cells set apart by a separator or by spaces."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date, datetime
from itertools import islice

from lls_ingest.formats.metadata import ELEMENTS, Element, StationMetadata
from lls_ingest.formats.spreadsheet import guard
from lls_ingest.messages import Message
from lls_ingest.metadata.document import Document
from lls_ingest.metadata.header import MOST_HEADER_ROWS, MOST_ROWS_BEFORE_HEADER, Header
from lls_ingest.metadata.table import EXPECTED, MOST_ROWS, Row, read_table
from lls_ingest.metadata.units import Units
from lls_ingest.metadata.values import marks_missing

_SPACES = " "
_SEPARATORS = ",;\t|，；" + _SPACES
_HEADER_WITHIN = 2**16
_WORD = re.compile(r'"([^"]{0,200})"|(\S+(?: [(（][^)）]{0,50}[)）])?)')
# For a row that does not split into the header's number of words: a name with a space, or commas under a spaced header.
_OTHER_GAPS = [re.compile(gap) for gap in (r"\s{2,}|\t", r"(?<=[^一-鿿\s])\s+|(?<!\s)\s+(?=[^一-鿿\s])", "[,，]")]


def read_csv(text: str, document: Document, units: Units) -> None:
    header, separator, first_line = _find_header(text, document)
    rows: list[Row] = []
    try:
        for row in _rows(islice(io.StringIO(text), first_line - 1, None), separator, first_line):
            if any(row.cells) or len(rows) < len(header.rows):
                rows.append(row)
            if len(rows) > MOST_ROWS:
                raise document.refusal(
                    row.line, Message("more than {most_rows:,} rows: split the list", most_rows=MOST_ROWS)
                )
    except _QuotingError as error:
        raise document.refusal(
            error.args[0], Message("not valid CSV ({cause}): check the quotes", cause=error.__cause__)
        ) from None
    read_table(header, rows, document, units, spaced=separator == _SPACES)


def write_csv(records: Iterable[StationMetadata], *, chinese: bool = False) -> bytes:
    """With a byte-order mark, without which Excel misreads Chinese."""
    output = io.StringIO()
    writer = csv.writer(output)
    writer.writerow(element.chinese if chinese else element.tag for element in ELEMENTS.values())
    writer.writerows([_cell(element, record) for element in ELEMENTS.values()] for record in records)
    return output.getvalue().encode("utf-8-sig")


def _cell(element: Element, record: StationMetadata) -> str:
    value = getattr(record, element.field)
    if isinstance(value, date):  # As 14 digits, a spreadsheet would round it to six.
        return f"{value:%Y-%m-%d %H:%M:%S}" if isinstance(value, datetime) else value.isoformat()
    if isinstance(value, str):
        return f"'{value}" if marks_missing(element.field, value) else guard(value)
    return element.text(record)


def _find_header(text: str, document: Document) -> tuple[Header, str, int]:
    """With its separator and line. Failing a whole one, the nearest to it, so that what it lacks can be named."""
    lines, found = list(io.StringIO(text[:_HEADER_WITHIN])), []
    for start in [number for number, line in enumerate(lines) if line.strip()][:MOST_ROWS_BEFORE_HEADER]:
        for separator in _SEPARATORS:
            rows: list[Row] = []
            with suppress(_QuotingError):
                rows.extend(islice(_rows(lines[start:], separator, 1), MOST_HEADER_ROWS))
            if header := Header.at([row.cells for row in rows]):
                if not header.missing:
                    return header, separator, start + 1
                found.append((header, separator, start + 1))
    if not found:
        raise document.refusal(1, Message("neither XML nor a station list: {expected}", expected=EXPECTED))
    return min(found, key=lambda each: len(each[0].missing))


class _QuotingError(Exception):
    """Its argument is the line where the row begins."""


def _rows(lines: Iterable[str], separator: str, first_line: int) -> Iterator[Row]:
    if separator == _SPACES:
        yield from _spaced_rows(lines, first_line)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise _QuotingError(line) from error


def _spaced_rows(lines: Iterable[str], first_line: int) -> Iterator[Row]:
    width = 0
    for number, line in enumerate(map(str.strip, lines), first_line):
        words = [quoted or word for quoted, word in _WORD.findall(line)]
        width = width or len(words)
        if len(words) != width:
            words = next((cells for gap in _OTHER_GAPS if len(cells := gap.split(line)) == width), words)
        yield Row(number, words)
