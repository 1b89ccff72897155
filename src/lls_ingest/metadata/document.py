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
from lls_ingest.messages import Foreign, Message, joined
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
        return (
            Message("line {line}", line=line)
            if self.sheet is None
            else Message("sheet {sheet!r}, row {line}", sheet=self.sheet, line=line)
        )

    def _at(self, line: int | str, message: str) -> str:
        return Message("{name}, {place}: {message}", name=self.name, place=self.place(line), message=message)

    def warn(self, line: int | str, message: str) -> None:
        if len(self.warnings) < _MOST_WARNINGS:
            self.warnings.append(self._at(line, message))
        else:
            self._warnings_left_out += 1
            self.warnings[_MOST_WARNINGS:] = [
                Message(
                    "{name}: {warnings_left_out:,} more warnings are not shown",
                    name=self.name,
                    warnings_left_out=self._warnings_left_out,
                )
            ]

    def fault(self, line: int | str, message: str) -> None:
        self._faults.append(self._at(line, message))
        if len(self._faults) >= _MOST_FAULTS:
            raise Refusal(joined("\n", [*self._faults, Message("The rest of the file was not checked.")]))

    def refusal(self, line: int | str, message: str) -> Refusal:
        """For a fault that ends the reading."""
        return Refusal(joined("\n", [*self._faults, self._at(line, message)]))

    def finish(self) -> None:
        if self._faults:
            raise Refusal(joined("\n", self._faults))
        if not self.entries:
            raise Refusal(Message("{name}: there is no station in it", name=self.name))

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
                self.fault(text.line, about(ELEMENTS[name], text, error))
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
                self.warn(
                    text.line,
                    Message(
                        "{element.tag} {written!r} is kept, but table A.1 wants {wanted}",
                        element=element,
                        written=written,
                        wanted=element.alphabet.words,
                    ),
                )
        elevation = texts.get("elevation_m", Text("", line))
        is_sure = needs_date or bool(elevation.unit or re.search(r"[.,m米]", elevation.value))
        self.entries.append(Entry(record, frozenset(stated), self.place(line), is_sure))

    def _read(self, element: Element, text: Text) -> object:
        if UNDECODABLE in text.value:
            raise ValueError(Message("is in no encoding that we know: save the file as UTF-8"))
        return read_value(
            element.field,
            text.value,
            text.unit,
            lambda remark: self.warn(text.line, about(element, text, remark)),
        )


def named(element: Element) -> str:
    return Message("{tag} ({chinese})", tag=element.tag, chinese=element.chinese)


def about(element: Element, text: Text, problem: str | ValueError) -> str:
    """`problem` goes on from the element and its value, as in "is not a number"."""
    return Message("{subject} {problem}", subject=_quoted(element, text), problem=problem)


def _quoted(element: Element, text: Text) -> str:
    return Message("{element} {value!r}", element=named(element), value=text.value.strip()[:60].rstrip())


def _explain(element: Element, text: Text, mistake: ErrorDetails) -> str:
    if mistake["type"] == "missing":
        return Message("{element} is missing", element=named(element))
    if mistake["type"] == "value_error":
        return Message("{place}: {problem}", place=_quoted(element, text), problem=mistake["ctx"]["error"])
    wanted: str = Foreign(mistake["msg"].replace("Input should", "must"))
    if element.field == "latitude" and 90 < mistake["input"] <= 180:
        wanted = Message(
            "{wanted}: longitude and latitude seem swapped, so check the order of the columns", wanted=wanted
        )
    elif "itude" in element.tag:
        wanted = Message("{wanted}: write decimal degrees, and check the order of the columns", wanted=wanted)
    return about(element, text, wanted)
