"""What the readers of XML and of lists have in common: names of elements, and texts made into checked records."""

import re
import unicodedata
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lls_ingest.errors import OperatorError
from lls_ingest.formats.beijing import BEIJING
from lls_ingest.formats.metadata import ELEMENTS, Element, StationMetadata
from lls_ingest.metadata.units import Unit
from lls_ingest.metadata.values import read_value
from lls_ingest.settings.text import UNDECODABLE

_MOST_FAULTS = 20
_MOST_WARNINGS = 200
_LONGEST_NAME = 200
_NO_DATE = datetime(2000, 1, 1, tzinfo=BEIJING)
_OTHER_NAMES = {
    "station_id": ["站号", "台站号", "id"],
    "name": ["站名", "name"],
    "longitude": ["经度", "lon"],
    "latitude": ["纬度", "lat"],
    "elevation_m": ["海拔", "海拔高度"],
    "lightning_type": ["闪电观测类型", "可观测的闪电类型"],
}


def plain_name(name: str) -> str:
    """Without case, spacing, or a unit in brackets."""
    return re.sub(r"\(.*\)|[\W_]", "", unicodedata.normalize("NFKC", name[:_LONGEST_NAME])).casefold()


_BY_NAME = {
    plain_name(name): element
    for element in ELEMENTS.values()
    for name in (element.tag, element.chinese, *_OTHER_NAMES.get(element.field, ()))
}


def element_named(name: str) -> Element | None:
    return _BY_NAME.get(plain_name(name))


class Refusal(OperatorError):  # noqa: N818 - It reads as what it is.
    """A document that cannot be taken. Each line of the message has a file, a line and an element."""


class Text(NamedTuple):
    value: str
    line: int
    unit: Unit | None = None


class Entry(NamedTuple):
    record: StationMetadata
    stated: frozenset[str]
    """The fields that the document speaks of. A list with no dates has a stand-in for `reported_at`."""
    place: str
    has_sure_elevation: bool
    """A stated unit, or a decimal, shows that it is not in tenths of a metre."""


@dataclass
class Document:
    name: str
    entries: list[Entry] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sheet: str | None = None
    """The one being read, in a workbook."""
    _faults: list[str] = field(default_factory=list)
    _warnings_left_out: int = 0

    def place(self, line: int | str) -> str:
        """A line's number in words. What is in words already stays so."""
        if isinstance(line, str):
            return line
        return f"line {line}" if self.sheet is None else f"sheet {self.sheet!r}, row {line}"

    def warn(self, line: int | str, message: str) -> None:
        if len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(f"{self.name}, {self.place(line)}: {message}")
        else:
            self._warnings_left_out += 1
            self.warnings[_MOST_WARNINGS:] = [f"{self.name}: {self._warnings_left_out:,} more warnings are not shown"]

    def fault(self, line: int | str, message: str) -> None:
        self._faults.append(f"{self.name}, {self.place(line)}: {message}")
        if len(self._faults) >= _MOST_FAULTS:
            raise Refusal("\n".join([*self._faults, "The rest of the file was not checked."]))

    def refusal(self, line: int | str, message: str) -> Refusal:
        """For a fault that ends the reading."""
        return Refusal("\n".join([*self._faults, f"{self.name}, {self.place(line)}: {message}"]))

    def finish(self) -> None:
        if self._faults:
            raise Refusal("\n".join(self._faults))
        if not self.entries:
            raise Refusal(f"{self.name}: there is no station in it")

    def add(self, line: int, texts: dict[str, Text], *, needs_date: bool) -> None:
        """Makes a record of the texts, which are keyed by field."""
        values: dict[str, object] = {} if needs_date else {"reported_at": _NO_DATE}
        stated, unreadable = set(texts) - {"reported_at"}, set()
        for name, text in texts.items():
            try:
                if (value := self._read(ELEMENTS[name], text)) is not None:
                    values[name] = value
                    stated.add(name)
            except ValueError as error:
                unreadable.add(name)
                self.fault(text.line, f"{quoted(ELEMENTS[name], text)} {error}")
        try:
            record = StationMetadata.model_validate(values)
        except ValidationError as error:
            for mistake in error.errors():
                if (name := str(mistake["loc"][0])) not in unreadable:
                    text = texts.get(name, Text("", line))
                    self.fault(text.line, _explain(ELEMENTS[name], text, mistake))
            return
        for name, text in texts.items():
            element, written = ELEMENTS[name], ELEMENTS[name].text(record)
            if written and element.alphabet and not element.alphabet.pattern.fullmatch(written):
                self.warn(text.line, f"{element.tag} {written!r} is kept, but table A.1 wants {element.alphabet.words}")
        elevation = texts.get("elevation_m", Text("", line))
        is_sure = needs_date or bool(elevation.unit or re.search(r"[.,m米]", elevation.value))
        self.entries.append(Entry(record, frozenset(stated), self.place(line), is_sure))

    def _read(self, element: Element, text: Text) -> object:
        if UNDECODABLE in text.value:
            raise ValueError("is in no encoding that we know: save the file as UTF-8")
        return read_value(
            element.field,
            text.value,
            text.unit,
            lambda remark: self.warn(text.line, f"{quoted(element, text)} {remark}"),
        )


def quoted(element: Element, text: Text) -> str:
    return f"{element.tag} ({element.chinese}) {text.value.strip()[:60].rstrip()!r}"


def _explain(element: Element, text: Text, mistake: ErrorDetails) -> str:
    if mistake["type"] == "missing":
        return f"{element.tag} ({element.chinese}) is missing"
    if mistake["type"] == "value_error":
        return f"{quoted(element, text)}: {mistake['ctx']['error']}"
    hint = ": write decimal degrees, and check the order of the columns" if "itude" in element.tag else ""
    if element.field == "latitude" and 90 < mistake["input"] <= 180:
        hint = ": longitude and latitude seem swapped, so check the order of the columns"
    return f"{quoted(element, text)} {mistake['msg'].replace('Input should', 'must')}{hint}"
