"""A station list as an .xlsx workbook. Every visible sheet that has a header is read.

openpyxl is slow to import, so that waits until there is a workbook.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from lls_ingest.formats.metadata import ELEMENTS, StationMetadata
from lls_ingest.formats.spreadsheet import unguard
from lls_ingest.messages import Foreign, Message
from lls_ingest.metadata.document import Document, Refusal
from lls_ingest.metadata.header import MOST_COLUMNS, MOST_HEADER_ROWS, MOST_ROWS_BEFORE_HEADER, Header
from lls_ingest.metadata.table import EXPECTED, MOST_ROWS, Row, read_table
from lls_ingest.metadata.units import Units
from lls_ingest.metadata.values import LONGEST_VALUE, marks_missing

LARGEST_UNPACKED = 32 * 2**20
_MOST_SHEETS = 100
_MOST_ELEMENTS = 1_000_000
"""Of XML. A cell takes two or three, and openpyxl holds those of a whole row in memory."""
_MOST_CELLS = 2_000_000
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')


class _Sheet(NamedTuple):
    title: str
    is_hidden: bool
    rows: list[Row]


def read_workbook(data: bytes, document: Document, units: Units) -> None:
    lists, others = [], list[tuple[str, str]]()
    for sheet in _load(data, document.name):
        found = None if sheet.is_hidden else _find_header(sheet.rows)
        if found:
            lists.append((sheet.title, *found))
        elif sheet.rows:
            others.append(
                (sheet.title, Message("is hidden") if sheet.is_hidden else Message("has no header of a station list"))
            )
    if not lists:
        raise Refusal(
            Message("{name}: no visible sheet is a station list: {expected}", name=document.name, expected=EXPECTED)
        )
    has_whole_list = any(not header.missing for _, header, _ in lists)
    for title, header, rows in lists:
        if header.missing and has_whole_list:
            others.append((title, Message("has no column {element.tag}", element=ELEMENTS[header.missing[0]])))
        else:
            document.sheet = title
            read_table(header, rows, document, units)
    for title, reason in others:
        document.warn(Message("sheet {title!r}", title=title), Message("it {reason}, and is left out", reason=reason))


def write_workbook(records: Iterable[StationMetadata], *, chinese: bool = False) -> bytes:
    from openpyxl import Workbook
    from openpyxl.utils import get_column_letter

    book, output = Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "台站" if chinese else "Stations", "A2"
    sheet.append([element.chinese if chinese else element.tag for element in ELEMENTS.values()])
    for row, record in enumerate(records, 2):
        for column, field in enumerate(ELEMENTS, 1):
            value = getattr(record, field)
            cell = sheet.cell(row, column, _written(field, value))
            if isinstance(value, str):
                cell.data_type, cell.number_format = "s", "@"  # Never a formula, and an id keeps its zero.
    for column in range(1, len(ELEMENTS) + 1):
        sheet.column_dimensions[get_column_letter(column)].width = 20  # Too narrow, a date shows as ####.
    book.save(output)
    return output.getvalue()


def _written(field: str, value: Any) -> Any:  # noqa: ANN401 - Any value of a record.
    if isinstance(value, str) and (unguard(value) != value or marks_missing(field, value)):
        return f"'{value}"
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    return int(value) if isinstance(value, int) else value


def _find_header(rows: list[Row]) -> tuple[Header, list[Row]] | None:
    found = [
        (header, rows[start:])
        for start in range(min(len(rows), MOST_ROWS_BEFORE_HEADER))
        if (header := Header.at([row.cells for row in rows[start : start + MOST_HEADER_ROWS]]))
    ]
    return min(found, key=lambda each: len(each[0].missing), default=None)


def _load(data: bytes, name: str) -> list[_Sheet]:
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which we do not read.
            _check_parts(archive, name)
            with closing(load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)) as book:
                return list(_sheets(book.worksheets, archive, name))
    except Refusal:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise Refusal(
            Message(
                "{name}: a damaged workbook ({problem}): save it again as .xlsx or CSV",
                name=name,
                problem=Foreign(str(error)[:200]),
            )
        ) from error


def _check_parts(archive: zipfile.ZipFile, name: str) -> None:
    """zipfile never unpacks more than the size that a part declares. Entities would get round that."""
    parts = archive.infolist()
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise Refusal(Message("{name}: not an .xlsx workbook: save the sheet as .xlsx or CSV", name=name))
    if sum(part.file_size for part in parts) > LARGEST_UNPACKED:
        raise Refusal(
            Message(
                "{name}: unpacks to more than {size} MiB: save the list alone, or as CSV",
                name=name,
                size=LARGEST_UNPACKED >> 20,
            )
        )
    elements = 0
    for content in (archive.read(part).replace(b"\0", b"") for part in parts):
        if b"<!ENTITY" in content:
            raise Refusal(
                Message("{name}: a DTD or an entity is not allowed: save it again as .xlsx or CSV", name=name)
            )
        if (elements := elements + content.count(b"<") - content.count(b"</")) > _MOST_ELEMENTS:
            raise Refusal(
                Message(
                    "{name}: more than {most_elements:,} XML elements: save the list alone, or as CSV",
                    name=name,
                    most_elements=_MOST_ELEMENTS,
                )
            )


def _sheets(sheets: list[Any], archive: zipfile.ZipFile, name: str) -> Iterator[_Sheet]:
    from openpyxl.utils import column_index_from_string

    cells_left = _MOST_CELLS
    too_large = Refusal(
        Message(
            "{name}: more than {most_sheets} sheets, {most_rows:,} rows in one or {most_cells:,} cells in "
            "all: save the list alone, or as CSV",
            name=name,
            most_sheets=_MOST_SHEETS,
            most_rows=MOST_ROWS,
            most_cells=_MOST_CELLS,
        )
    )
    # Several sheets can name one part, which is then unpacked for each.
    parts = [sheet._worksheet_path for sheet in sheets]
    if len(sheets) > _MOST_SHEETS or len(set(parts)) < len(parts):
        raise too_large
    for sheet, part in zip(sheets, parts, strict=True):
        sheet.reset_dimensions()  # Some programs state them wrongly.
        rows: dict[int, list[str]] = {}
        for line, cells in enumerate(sheet.iter_rows(), 1):
            if cells and any(texts := [_text(cell) for cell in cells[:MOST_COLUMNS]]):
                rows[line] = texts
            if (cells_left := cells_left - max(len(cells), 1)) < 0 or len(rows) > MOST_ROWS:
                raise too_large
        width = max(map(len, rows.values()), default=0)
        for texts in rows.values():
            texts += [""] * (width - len(texts))
        # A cell that is merged downwards holds for each of its rows. Streaming, openpyxl does not tell of merges.
        for letters, top, bottom in (match.groups() for match in _MERGED.finditer(archive.read(part))):
            column, below = column_index_from_string(letters.decode()) - 1, range(int(top) + 1, int(bottom) + 1)
            if (cells_left := cells_left - len(below)) < 0:
                raise too_large
            for line in filter(rows.__contains__, below) if int(top) in rows and column < width else ():
                rows[line][column] = rows[int(top)][column]
        yield _Sheet(sheet.title, sheet.sheet_state != "visible", [Row(*row) for row in rows.items()])


def _text(cell: Any) -> str:  # noqa: ANN401 - openpyxl's cells share no type.
    """The value as it would be typed."""
    value = cell.value
    if isinstance(value, datetime):
        return f"{value + timedelta(milliseconds=500):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, timedelta):  # A spreadsheet takes 112:28:08 for a duration.
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:.0f}:{seconds:g}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)[: LONGEST_VALUE + 1]
    if re.fullmatch("0{2,20}", cell.number_format) and not value % 1:
        return f"{int(value):0{len(cell.number_format)}}"
    # Only 15 digits are kept, so a longer number shows as one that has lost some. And 1.234 is no thousand here.
    text = f"{value:.15G}"
    return f"{text}0" if re.fullmatch(r"\d\.\d{3}", text) else text
