import io
import zipfile
from datetime import date, datetime, timedelta

import pytest
from openpyxl import Workbook

from lls_ingest import BEIJING
from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.metadata.document import Refusal
from lls_ingest.metadata.inbox import SETTLE_S, Inbox
from lls_ingest.metadata.reading import parse_document
from lls_ingest.metadata.store import MetadataStore
from lls_ingest.metadata.workbook import LARGEST_UNPACKED, write_workbook
from tests.support import wire
from tests.support.metadata import plain

HEADER = ["区站号", "站名", "经度", "纬度"]
ROW = ["X0007", "东塬", 113.3333, 30.75]
TALL = b'<mergeCell ref="Z1:Z999999"/>'
SHEET = "xl/worksheets/sheet1.xml"


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(output := io.BytesIO())
    return output.getvalue()


def altered(old, new):
    """A list of one station, with a change to its sheet's XML."""
    output = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(saved(workbook(one=[HEADER, ROW])))) as source,
        zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        assert old in source.read(SHEET)
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new, name == SHEET))
    return output.getvalue()


def records(data):
    return [entry.record for entry in parse_document(data, "file").entries]


def test_merged_title_header_and_values():
    book = workbook(
        one=[
            ["某省闪电定位站一览表"],
            [],
            ["序号", "区站号", "站名", "位置", None, "生产厂家"],
            [None, None, None, "经度\n（度分）", "纬度\n（度分）"],
            [1, "X0007", "东塬", 113.2, 3045, "ABC"],
            [2, "X0008", "北隘", 112.42, 3223],
            ["合计", 2],
        ]
    )
    for cells in ("A1:F2", "A3:A4", "B3:B4", "C3:C4", "D3:E3", "F3:F4", "F5:F6"):
        book["one"].merge_cells(cells)
    assert [(each.station_id, each.longitude, each.latitude, each.manufacturer) for each in records(saved(book))] == [
        ("X0007", 113.3333, 30.75, "ABC"),
        ("X0008", 112.7, 32.3833, "ABC"),
    ]


def test_typed_cells():
    noon = datetime(2026, 7, 1, 12, tzinfo=BEIJING)
    almost_noon = noon.replace(tzinfo=None) - timedelta(milliseconds=1)
    book = workbook(
        one=[
            [*HEADER, "海拔", "编报日期", "安装时间", "电子盒序列号"],
            [4511, "甲", timedelta(hours=113, minutes=20), 30.75, 1.234, almost_noon, date(2020, 2, 1), 123456789012],
            [123, "乙", 113, 30, 999999.0, 20260701120000, 20200201],
        ]
    )
    book["one"]["A3"].number_format = "00000"
    first, second = records(saved(book))
    assert (first.station_id, first.longitude, first.elevation_m) == ("04511", 113.3333, 1.2)
    assert (first.electronics_serial, second.station_id, second.elevation_m) == ("123456789012", "00123", None)
    assert {(each.reported_at, each.installed_on) for each in (first, second)} == {(noon, date(2020, 2, 1))}


def test_every_visible_list_is_read_and_other_sheets_are_named():
    other = ["X0008", "北隘", 112.7, 32.3]
    book = workbook(notes=[["说明"]], east=[HEADER, ROW], old=[HEADER, ROW], west=[[], HEADER, other], empty=[])
    book.create_sheet("phones").append(["区站号", "站名", "电话"])
    book["old"].sheet_state = "hidden"
    document = parse_document(saved(book), "file")
    assert [entry.place for entry in document.entries] == ["sheet 'east', row 2", "sheet 'west', row 3"]
    assert [warning.split("'")[1] for warning in document.warnings] == ["notes", "old", "phones"]


def test_size_that_a_sheet_states_is_not_believed():
    assert len(records(altered(b'ref="A1:D2"', b'ref="A1"'))) == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: saved(workbook(a=[HEADER, ROW], b=[HEADER, [*ROW[:3], 35]])), "'b', row 2: .* on sheet 'a', row 2"),
        (lambda: saved(workbook(a=[HEADER, [*ROW[:3], "#REF!"]])), "'a', row 2: Latitude .* error mark"),
        (lambda: saved(workbook(a=[[*HEADER, "EBSN"], [*ROW, 123456789012345678]])), "lost digits"),
        (lambda: saved(workbook(a=[HEADER[:3], ROW[:3]])), "one column Latitude"),
        (lambda: saved(workbook(a=[["说明"]])), "no visible sheet is a station list"),
        (lambda: saved(workbook(a=[HEADER, ROW]))[:-100], "damaged workbook"),
        (lambda: altered(b"</sheetData>", b""), "damaged workbook"),
        (lambda: altered(b"<sheetData>", b" " * LARGEST_UNPACKED + b"<sheetData>"), "unpacks to more than 32 MiB"),
        (lambda: altered(b"</row>", b"<c/>" * 10**6 + b"</row>"), "XML elements"),
        (lambda: altered(b"<worksheet", b'<!DOCTYPE x [<!ENTITY e "e">]><worksheet'), "an entity"),
        (lambda: altered(b"</sheetData>", b'<row><c r="XFD9"/></row>' * 200 + b"</sheetData>"), "cells in all"),
        (lambda: altered(b"<pageM", b"<mergeCells>%s</mergeCells><pageM" % (TALL * 3)), "cells in all"),
    ],
    ids=range(12),
)
def test_workbooks_that_are_refused(make, message):
    with pytest.raises(Refusal, match=message):
        parse_document(make(), "file")


@pytest.mark.parametrize("chinese", [False, True])
def test_what_we_write_we_read_back_and_text_stays_text(chinese):
    awkward = {"StationID": "01234", "StationName": "=1+1", "EBSN": "00123456789012345678", "Model": "无", "PBM": "'a"}
    written = records(plain({}, awkward).encode())
    assert records(write_workbook(written, chinese=chinese)) == written


def test_inbox_takes_a_workbook(tmp_path):
    store = MetadataStore(ArchiveDirectory(tmp_path, "BABJ"))
    inbox = Inbox(tmp_path / "inbox", store, iter([0, SETTLE_S]).__next__)
    (tmp_path / "inbox").mkdir()
    workbook(one=[HEADER, ROW]).save(tmp_path / "inbox" / "台站.xlsx")
    inbox.collect(wire.NOON)
    inbox.collect(wire.NOON)
    assert [record.name for record in store.registry().latest()] == ["东塬"]
