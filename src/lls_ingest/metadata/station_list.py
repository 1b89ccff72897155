"""A station list as CSV: one record a row, under the standard's English or Chinese names."""

import csv
import io
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from itertools import islice

from lls_ingest.formats.metadata import ELEMENTS, Element, StationMetadata
from lls_ingest.formats.spreadsheet import guard, unguard
from lls_ingest.metadata.document import Document, Text, element_named

_SEPARATORS = ",;\t|，；"
_LINES_BEFORE_HEADER = 20
_REQUIRED = ("station_id", "name", "longitude", "latitude")


def read_csv(text: str, document: Document) -> None:
    separator, header_line = _find_header(text, document)
    columns: list[Element | None] = []
    for line, cells in _rows(text, separator, header_line, document):
        filled = [cell for cell in cells if cell.strip()]
        if not columns:
            columns = _read_header(cells, line, document)
        elif not filled or list(map(element_named, cells)) == columns:
            continue
        elif len(filled) == 1 and not filled[0].strip().isalnum():
            document.warn(line, f"{filled[0][:40]!r} is taken for a note, and left out")
        elif len(cells) < _used_width(columns) or any(cell.strip() for cell in cells[len(columns) :]):
            advice = "put quotes around a value that holds the separator"
            document.fault(line, f"the row has {len(cells)} cells and the header {len(columns)}: {advice}")
        else:
            pairs = zip(columns, cells, strict=False)
            texts = {element.field: Text(unguard(cell.strip()), line) for element, cell in pairs if element}
            document.add(line, texts, needs_date=False)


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
    return guard(value) if isinstance(value, str) else element.text(record)


def _find_header(text: str, document: Document) -> tuple[str, int]:
    for number, line in enumerate(islice(io.StringIO(text), _LINES_BEFORE_HEADER), 1):
        for separator in _SEPARATORS:
            if sum(bool(element_named(cell[:100])) for cell in line.split(separator, 200)) >= 2:
                return separator, number
    raise document.refusal(
        1,
        "neither XML nor a station list: expected the columns StationID, StationName, Longitude and Latitude"
        ", or 区站号, 台站名称, 台站经度 and 台站纬度",
    )


def _rows(text: str, separator: str, first_line: int, document: Document) -> Iterator[tuple[int, list[str]]]:
    lines = islice(io.StringIO(text), first_line - 1, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = first_line
    try:
        for cells in reader:
            yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise document.refusal(line, f"not valid CSV ({error}): check the quotes") from None


def _read_header(cells: list[str], line: int, document: Document) -> list[Element | None]:
    columns = list(map(element_named, cells))
    fields = [element.field for element in columns if element]
    for name, element in ELEMENTS.items():
        if fields.count(name) > 1 or (name in _REQUIRED and name not in fields):
            raise document.refusal(line, f"the header must have one column {element.tag} ({element.chinese})")
    if unknown := [cell for cell, element in zip(cells, columns, strict=True) if cell.strip() and not element]:
        document.warn(line, f"columns that are not in table A.1 are left out: {', '.join(unknown)}")
    return columns


def _used_width(columns: list[Element | None]) -> int:
    return max(index for index, element in enumerate(columns) if element) + 1
