"""The standard's two XML forms: plain tags (section 4.2), and named elements (section 4.3.2 and annex B)."""

import re
from collections.abc import Iterable, Iterator

from lxml import etree

from lls_ingest.formats.metadata import SECTIONS, StationMetadata
from lls_ingest.messages import Foreign, Message
from lls_ingest.metadata.document import Document, Text, element_named

_SCHEMA = "http://www.w3.org/2001/XMLSchema"
_ROOT, _RECORD = "LLSStationMetadata", "StationMetadata"
_NAMED_TAGS = ("Elements", "Element", "ElementType", "ElementItem")
_DEEPEST = 12
_DECLARATION = b'<?xml version="1.0" encoding="UTF-8"?>\n'
_DISGUISED_TABLE = re.compile(r"(?:<\?[^>]*>\s*)*<(?:!DOCTYPE html|html|meta|table|Workbook)\b", re.IGNORECASE)
"""What web systems export under the name .xls."""

# What following the printed text gives, and XML forbids. Each cure keeps the line numbers.
_MISPRINTS = re.compile(
    r"(?P<cdata><!\[CDATA\[.*?(?:\]\]>|\Z))"
    r"|(?P<dropped><! ?--.*?(?:-->|\Z)|<\?xml\s[^<>]*\?>)"
    r"|</\s*(?P<broken>El-\s*ementItem|(?<=\s)\w+)\s*>"
    r"|<(?P<spaced>/?(?:Frequency band|Lightning type))\s*>"
    r"|(?P<dtd><!(?:DOCTYPE|ENTITY))",
    re.DOTALL | re.IGNORECASE,
)


def read_xml(text: str, document: Document) -> None:
    if _DISGUISED_TABLE.match(text.lstrip()[:1000]):
        raise document.refusal(
            1, Message("a table in HTML or Excel 2003 XML is not station metadata: save it as .xlsx or CSV")
        )
    root = _parse(text, document)
    if _name(root) not in ("schema", _ROOT):
        raise document.refusal(
            _line(root),
            Message("<{name}> is not station metadata: expected <{root}> or <schema>", name=_name(root), root=_ROOT),
        )
    if (too_deep := root.find("/".join("*" * _DEEPEST))) is not None:
        raise document.refusal(
            _line(too_deep),
            Message("<{name}> is nested more than {deepest} deep", name=_name(too_deep), deepest=_DEEPEST),
        )
    for record in _records(root, document):
        texts: dict[str, Text] = {}
        for item in _items(record):
            if not (element := element_named(_name(item))):
                document.warn(_line(item), Message("{name!r} is not in table A.1, and is left out", name=_name(item)))
            elif element.field in texts or len(item):
                document.fault(
                    _line(item),
                    Message("{element.tag} must stand once in a record, with only text in it", element=element),
                )
            else:
                texts[element.field] = Text(item.text or "", _line(item))
        if texts:
            document.add(_line(record), texts, needs_date=True)
        else:
            document.warn(_line(record), Message("a record with no elements is left out"))


def write_annex_b(records: Iterable[StationMetadata]) -> bytes:
    def child(parent: etree._Element, tag: str, name: str, **attributes: str) -> etree._Element:
        return etree.SubElement(parent, f"{{{_SCHEMA}}}{tag}", {"Name": name, **attributes})

    root = etree.Element(f"{{{_SCHEMA}}}schema", nsmap={None: _SCHEMA})
    all_records = child(root, "Elements", _ROOT)
    for record in records:
        holder = child(all_records, "Element", _RECORD)
        for name, elements in SECTIONS.items():
            section = child(holder, "ElementType", name)
            for element in elements:
                child(section, "ElementItem", element.tag, **element.attributes).text = element.text(record)
    return _serialise(root)


def write_plain(records: Iterable[StationMetadata]) -> bytes:
    root = etree.Element(_ROOT)
    for record in records:
        holder = etree.SubElement(root, _RECORD)
        for name, elements in SECTIONS.items():
            section = etree.SubElement(holder, name)
            for element in elements:
                etree.SubElement(section, element.tag).text = element.text(record)
    return _serialise(root)


def _serialise(root: etree._Element) -> bytes:
    return _DECLARATION + etree.tostring(root, encoding="UTF-8", xml_declaration=False, pretty_print=True)


def _parse(text: str, document: Document) -> etree._Element:
    def cure(match: re.Match[str]) -> str:
        line_breaks = "\n" * match[0].count("\n")
        if match["dtd"]:
            line = text.count("\n", 0, match.start()) + 1
            raise document.refusal(line, Message("a DTD or an entity is not allowed: remove the <!DOCTYPE ...>"))
        if name := match["broken"]:
            return f"</{re.sub(r'[^A-Za-z]', '', name)}{line_breaks}>"
        if name := match["spaced"]:
            return f"<{name.replace(' ', '')}{line_breaks}>"
        return match["cdata"] or line_breaks

    parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False, remove_pis=True)
    try:
        return etree.fromstring(_MISPRINTS.sub(cure, text).encode(), parser)
    except etree.XMLSyntaxError as error:
        if "Excessive depth" in error.msg:  # libxml2 gives up at 256.
            raise document.refusal(
                error.lineno or 1, Message("elements are nested more than {deepest} deep", deepest=_DEEPEST)
            ) from None
        raise document.refusal(
            error.lineno or 1, Message("not well-formed XML: {problem}", problem=Foreign(error.msg))
        ) from None


def _records(parent: etree._Element, document: Document) -> Iterator[etree._Element]:
    for child in parent:
        if _name(child) == _RECORD:
            yield child
        elif _name(child) == _ROOT:
            yield from _records(child, document)
        else:
            document.fault(
                _line(child),
                Message("{name!r} stands where a {record} record should", name=_name(child), record=_RECORD),
            )


def _items(parent: etree._Element) -> Iterator[etree._Element]:
    for child in parent:
        if _name(child) in SECTIONS:
            yield from _items(child)
        else:
            yield child


def _name(node: etree._Element) -> str:
    """What the node is, in either form."""
    tag = str(node.tag).rpartition("}")[2]
    return node.get("Name", tag).strip() if tag in _NAMED_TAGS else tag


def _line(node: etree._Element) -> int:
    return node.sourceline or 1
