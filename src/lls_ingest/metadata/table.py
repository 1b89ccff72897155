"""Makes records of the rows under a station list's header, whether they come from text or from a sheet."""

import re
import unicodedata
from typing import NamedTuple

from lls_ingest.formats.metadata import ELEMENTS
from lls_ingest.formats.spreadsheet import unguard
from lls_ingest.messages import Message, joined
from lls_ingest.metadata.document import Document, Text, about, named
from lls_ingest.metadata.header import POSITION, Column, Header
from lls_ingest.metadata.units import ANGLE_ADVICE, LATITUDE, LONGITUDE, Angle, Fractions, Unit, Units, bare_number
from lls_ingest.metadata.values import marks_missing

EXPECTED = Message(
    "expected the columns StationID, StationName, Longitude and Latitude, or 区站号, 台站名称, 台站经度 and 台站纬度"
)
MOST_ROWS = 100_000
_TOTAL = re.compile(r"(?:[合总小共累] *计|总数|汇总|(?:sub|grand )?total\b|共 ?\d).*", re.IGNORECASE | re.DOTALL)
_AXES = {"longitude": LONGITUDE, "latitude": LATITUDE}
_CHANCE_TO_REFUSE, _CHANCE_TO_WARN = 0.001, 0.05
"""Reached by 14 fractions, and by 6, if all are under .60."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(header: Header, rows: list[Row], document: Document, units: Units, *, spaced: bool = False) -> None:
    """`rows` begin with the header's own. If only spaces set the cells apart, an empty one shifts the rest."""
    line = rows[0].line
    _check_header(header, line, document)
    columns, width = header.columns, len(header.headings)
    stated = {field: _unit(field, column, units, line, document) for field, column in columns.items()}
    fewest = width if spaced else max(header.used) + 1
    advice = (
        Message("write - for an empty cell")
        if spaced
        else Message("put quotes around a value that holds the separator")
    )
    stations = []
    for line, cells in rows[len(header.rows) :]:
        if not _is_station(header, Row(line, cells), document):
            continue
        if len(cells) < fewest or any(cell.strip() for cell in cells[width:]):
            document.fault(
                line,
                Message(
                    "the row has {count} cells and the header {width}: {advice}",
                    count=len(cells),
                    width=width,
                    advice=advice,
                ),
            )
        else:
            stations.append(
                {field: Text(_cell(field, columns[field], cells), line, stated[field]) for field in columns}
            )
    _check_ids(columns["station_id"], [texts["station_id"] for texts in stations], document)
    if len(columns) < len(ELEMENTS):  # All of table A.1 is what `export` writes, in the standard's units.
        _check_positions(stations, document, is_told=units.positions is not None)
    for texts in stations:
        document.add(texts["station_id"].line, texts, needs_date=False)


def _check_header(header: Header, line: int, document: Document) -> None:
    for field in header.missing:
        wanted, found = named(ELEMENTS[field]), ", ".join(filter(None, header.headings))[:300]
        raise document.refusal(
            line, Message("the header must have one column {wanted}, but has {found}", wanted=wanted, found=found)
        )
    for field, (first, *others) in header.candidates.items():
        if others and (others[0].rank, others[0].unit) == (first.rank, first.unit):
            one, other = (
                Message("{heading} (column {number})", heading=each.heading, number=each.number + 1)
                for each in (first, others[0])
            )
            raise document.refusal(
                line,
                Message(
                    "both {one} and {other} are taken for {element.tag}: rename one",
                    one=one,
                    other=other,
                    element=ELEMENTS[field],
                ),
            )
    used = header.used
    if unknown := [heading for number, heading in enumerate(header.headings) if heading and number not in used]:
        document.warn(
            line, Message("columns that are not in table A.1 are left out: {columns}", columns=joined(", ", unknown))
        )


def _unit(field: str, column: Column, units: Units, line: int, document: Document) -> Unit | None:
    told = units.positions if field in POSITION else units.elevations if field == "elevation_m" else None
    if told and column.unit and told is not column.unit:
        raise document.refusal(
            line,
            Message(
                "{heading} says {unit}, but the option says {told}", heading=column.heading, unit=column.unit, told=told
            ),
        )
    if column.note and not (column.unit or told):
        usual = Message("decimal degrees") if field in POSITION else Message("metres")
        document.warn(
            line,
            Message(
                "{heading} names no unit that we know, so it is read as {usual}", heading=column.heading, usual=usual
            ),
        )
    return column.unit or told


def _is_station(header: Header, row: Row, document: Document) -> bool:
    """False for an empty row, a ruled line, a repeated header, a total, and a note with no id and no position."""
    cells = [cell.strip() for cell in row.cells]
    filled = [cell for cell in cells if cell.strip("-—=:+")]
    if not filled or any(filled == list(filter(None, each)) for each in header.rows):
        return False
    columns = header.candidates
    station_id, *position = ("".join(cells[columns[field][0].number :][:1]) for field in ("station_id", *POSITION))
    has_id = any(re.match(r"[A-Za-z\d]\d{4}\b", cell) for cell in filled) or re.fullmatch("[A-Za-z0-9]+", station_id)
    if _TOTAL.fullmatch(filled[0]):
        document.warn(row.line, Message("{text!r} is taken for a total, and left out", text=filled[0][:40]))
    elif not has_id and not any(re.match(r"\D{0,2}\d+(?![\d年/-])", cell) for cell in position):
        document.warn(row.line, Message("{text!r} is taken for a note, and left out", text=filled[0][:40]))
    else:
        return True
    return False


def _cell(field: str, column: Column, cells: list[str]) -> str:
    if marks_missing(field, text := cells[column.number].strip()):
        return ""
    parts = [(part, mark) for number, mark in column.parts if (part := unguard(cells[number].strip()))]
    if not parts:
        return unguard(text)
    return unguard(text).rstrip("°度") + "°" + "".join(part.rstrip("′'分″\"秒") + mark for part, mark in parts)


def _check_ids(column: Column, ids: list[Text], document: Document) -> None:
    if [text.value for text in ids[:2]] in (["1"], ["1", "2"], ["0", "1"]):
        raise document.refusal(
            ids[0].line, Message("{heading} holds row numbers: add a column StationID (区站号)", heading=column.heading)
        )


def _check_positions(stations: list[dict[str, Text]], document: Document, *, is_told: bool) -> None:
    """Refuses what is about to be read as decimal degrees, if the numbers show that it is not."""
    bare = [
        (field, text, number)
        for texts in stations
        for field, axis in _AXES.items()
        if (text := texts[field]).unit is None or (text.unit is Angle.DEGREES and not is_told)
        if (number := bare_number(axis, unicodedata.normalize("NFKC", text.value[:100]))) is not None
    ]
    packed = [(field, text) for field, text, number in bare if number > 360 and text.unit is None]
    if len(packed) > len(bare) / 4:
        field, text = packed[0]
        problem = Message(
            "is not decimal degrees, and may be degrees and minutes (度分): {angle_advice}", angle_advice=ANGLE_ADVICE
        )
        raise document.refusal(text.line, about(ELEMENTS[field], text, problem))
    fractions = Fractions.of(number for _, _, number in bare)
    if fractions.chance < _CHANCE_TO_WARN:
        _, text, _ = bare[0]
        under_60, total = fractions
        share = (
            Message("all {total} fractions", total=total)
            if under_60 == total
            else Message("{under_60} of {total} fractions", under_60=under_60, total=total)
        )
        doubt = Message("{share} are under .60, so the positions look like degrees.minutes (度分)", share=share)
        if fractions.chance < _CHANCE_TO_REFUSE and text.unit is None:
            raise document.refusal(
                text.line, Message("{doubt}: {angle_advice}", doubt=doubt, angle_advice=ANGLE_ADVICE)
            )
        document.warn(
            text.line,
            Message(
                "{doubt}, but are read as decimal degrees: if that is wrong, {angle_advice}",
                doubt=doubt,
                angle_advice=ANGLE_ADVICE,
            ),
        )
