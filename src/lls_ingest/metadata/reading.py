"""Reads a metadata document of any form. Its content decides which, never its name or its declaration."""

from pathlib import Path

from lls_ingest.messages import Message
from lls_ingest.metadata.document import Document, Refusal
from lls_ingest.metadata.doubts import check_entries
from lls_ingest.metadata.station_list import read_csv
from lls_ingest.metadata.units import Units
from lls_ingest.metadata.workbook import read_workbook
from lls_ingest.metadata.xml_forms import read_xml
from lls_ingest.settings.text import decode_text, mixed_encoding_line
from lls_ingest.storage.opening import input_name, open_input
from lls_ingest.storage.unpacking import UnreadableError

LARGEST_DOCUMENT = 16 * 2**20
_UNSTATED = Units()
_MIXED = Message(
    "it is in another encoding than the rest, or has a damaged byte: type it again, and save the file as UTF-8"
)
_ZIP = b"PK\x03\x04"
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": Message(
        "an old .xls workbook, or one with a password: save the sheet as .xlsx or CSV, without one"
    ),
    b"%PDF": Message("a PDF: copy its table into a spreadsheet, and save that as .xlsx or CSV"),
}


def read_document(path: Path, name: str | None = None, units: Units = _UNSTATED) -> Document:
    """Raises `Refusal` with the faults, if there are any. `name` is what messages call the file."""
    name = name or input_name(path)
    try:
        with open_input(path) as file:
            data = file.read(LARGEST_DOCUMENT + 1)
    except UnreadableError as error:
        raise Refusal(Message("{name}: {cause}", name=name, cause=error.cause)) from None
    return parse_document(data, name, units)


def parse_document(data: bytes, name: str, units: Units = _UNSTATED) -> Document:
    if len(data) > LARGEST_DOCUMENT:
        raise Refusal(Message("{name}: larger than {size} MiB: split it", name=name, size=LARGEST_DOCUMENT >> 20))
    if not data.strip():
        raise Refusal(Message("{name}: the file is empty", name=name))
    for signature, problem in _NOT_READ.items():
        if data.startswith(signature):
            raise Refusal(Message("{place}: {problem}", place=name, problem=problem))
    document = Document(name)
    if data.startswith(_ZIP):
        read_workbook(data, document, units)
    elif line := mixed_encoding_line(data):
        raise document.refusal(line, _MIXED)
    elif (text := decode_text(data).rstrip("\x1a\0")).lstrip().startswith("<"):
        read_xml(text, document)
    else:
        read_csv(text, document, units)
    check_entries(document)
    document.finish()
    return document
