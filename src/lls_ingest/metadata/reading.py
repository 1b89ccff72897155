"""Reads a metadata document of any form. Its content decides which, never its name or its declaration."""

from pathlib import Path

from lls_ingest.metadata.document import Document, Refusal
from lls_ingest.metadata.station_list import read_csv
from lls_ingest.metadata.xml_forms import read_xml
from lls_ingest.settings.text import decode_text

LARGEST_DOCUMENT = 16 * 2**20
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_document(path: Path, name: str | None = None) -> Document:
    """Raises `Refusal` with the faults, if there are any. `name` is what messages call the file."""
    with path.open("rb") as file:
        return parse_document(file.read(LARGEST_DOCUMENT + 1), name or str(path))


def parse_document(data: bytes, name: str) -> Document:
    if len(data) > LARGEST_DOCUMENT:
        raise Refusal(f"{name}: larger than {LARGEST_DOCUMENT >> 20} MiB: split it")
    if data.startswith(_WORKBOOKS):
        raise Refusal(f"{name}: a workbook or an archive, not text: save the sheet as CSV")
    document, text = Document(name), decode_text(data).rstrip("\x1a\0")
    read = read_xml if text.lstrip().startswith("<") else read_csv
    read(text, document)
    document.finish()
    return document
