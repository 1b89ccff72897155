import csv
import io
import re
from datetime import date, datetime

import pytest
from lxml import etree

from lls_ingest import BEIJING, LightningType, PowerSupply
from lls_ingest.formats.metadata import ELEMENTS, StationMetadata
from lls_ingest.metadata.document import Refusal
from lls_ingest.metadata.reading import LARGEST_DOCUMENT, parse_document, read_document
from lls_ingest.metadata.station_list import write_csv
from lls_ingest.metadata.xml_forms import write_annex_b, write_plain
from lls_ingest.simulator.network import Network, Scenario
from tests.support.metadata import DECLARATION, SAMPLE, annex_b, plain
from tests.support.process import ROOT

RECORD = StationMetadata(
    station_id="54511",
    name="北京",
    longitude=116.469,
    latitude=39.8067,
    elevation_m=25,
    reported_at=datetime(2017, 10, 30, 15, 15, tzinfo=BEIJING),
    environment="无遮挡电磁干扰",
    frequency_band="VLF",
    lightning_type=LightningType.GROUND,
    installed_on=date(2008, 8, 8),
    model="FL20080707",
    manufacturer="HYSB",
    electronics_model="EBM20080707",
    power_box_model="PBM20080707",
    electronics_serial="EBSN20080707",
    power_box_serial="PBSN20080707",
    verified_on=date(2017, 10, 30),
    license="HYSB-8.2.4-14 2",
    power_supply=PowerSupply.AC,
    communication="UDP",
    destinations="172.18.11.68",
)


def parse(content):
    return parse_document(content if isinstance(content, bytes) else content.encode(), "file")


def records(content):
    return [entry.record for entry in parse(content).entries]


def as_csv(separator=",", header=SAMPLE, **changes):
    output = io.StringIO()
    csv.writer(output, delimiter=separator, lineterminator="\n").writerows([header, (SAMPLE | changes).values()])
    return output.getvalue()


@pytest.mark.parametrize("form", [plain, annex_b, as_csv])
def test_sample_is_read_with_a_warning_where_it_breaks_the_table(form):
    assert records(form()) == [RECORD]
    assert [warning.split()[3] for warning in parse(form()).warnings] == ["EBSN", "PBSN", "License"]


def test_samples_values_come_out_as_they_went_in_in_both_forms():
    items = etree.fromstring(write_annex_b([RECORD])).findall("{*}Elements/{*}Element/{*}ElementType/{*}ElementItem")
    assert [(item.get("Name"), item.text) for item in items] == list(SAMPLE.items())
    assert all(item.get("Tpye") for item in items)
    tags = etree.fromstring(write_plain([RECORD])).findall("StationMetadata/*/*")
    assert [(tag.tag, tag.text) for tag in tags] == list(SAMPLE.items())


@pytest.mark.parametrize("write", [write_annex_b, write_plain, write_csv, lambda each: write_csv(each, chinese=True)])
def test_what_we_write_we_read_back_and_text_stays_text(write):
    awkward = {"name": '=1+1,"<b>&]]>', "environment": "'-- <! --", "station_id": "01234", "model": "1E5"}
    awkward |= {"electronics_serial": "00123456789012345678", "longitude": -87.6, "latitude": 9.5}
    bare = StationMetadata(**RECORD.model_dump(include={"station_id", "name", "longitude", "latitude", "reported_at"}))
    written = [RECORD, RECORD.model_copy(update=awkward), bare]
    assert records(write(written)) == written


def test_coordinates_are_zero_padded_and_formulas_disarmed():
    record = RECORD.model_copy(update={"longitude": 87.6, "latitude": 9.5, "name": "=cmd()"})
    assert b"<Longitude>087.6000</Longitude>" in write_plain([record])
    assert write_csv([record]).splitlines()[1].startswith(b"54511,'=cmd(),087.6000,09.5000,25.0,2017-10-30 15:15:00")


@pytest.mark.parametrize(
    "text",
    [
        annex_b().replace("Tpye", "Type"),
        annex_b().replace("<ElementItem", "<! --说明 -- 换\n行 --><ElementItem"),
        annex_b().replace('" >', '" >\n   ').replace("</ElementItem", "\n</ElementItem"),
        annex_b().replace("</ElementItem", "</\nElementItem"),
        annex_b().replace("68</ElementItem", "68</El-\nementItem").replace("8.2.4", "8.2.4\n"),
        annex_b().replace("FrequencyBand", "Frequency band").replace("LightningType", "Lightning type"),
        annex_b().replace("</Elements>", '<Element Name="StationMetadata">.....</Element>.....</Elements>'),
        plain().replace("FrequencyBand", "Frequency band").replace("LightningType", "Lightning type"),
        plain({"StationName": "<![CDATA[北京]]>", "Environment": "无遮挡<!-- c -->电磁干扰"}),
        "\n\n" + plain(),
        plain().replace(DECLARATION, ""),
    ],
    ids=range(11),
)
def test_following_the_printed_text_gives_the_same_record(text):
    assert records(text) == [RECORD]


@pytest.mark.parametrize("declared", ["UTF-8", "GBK", "UTF-16", "ISO-8859-1"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "gbk", "gb18030"])
def test_any_encoding_whatever_is_declared(encoding, declared):
    assert records(annex_b().replace("UTF-8", declared).replace("\n", "\r\n").encode(encoding)) == [RECORD]


@pytest.mark.parametrize(("name", "encoding"), [("梅", "utf-8"), ("山", "gbk"), ("Café", "utf-8"), ("𠀀山", "gb18030")])
def test_short_name_is_not_mistaken_for_another_encoding(name, encoding):
    assert records(plain({"StationName": name, "Environment": ""}).encode(encoding))[0].name == name


@pytest.mark.parametrize(
    "text",
    [
        *(as_csv(separator) for separator in ";\t|，"),
        as_csv(header=[element.chinese for element in ELEMENTS.values()]),
        as_csv(header=[f" {tag.upper()}（单位）" for tag in SAMPLE]),
        "某省闪电定位站一览表,,,\n\n" + as_csv().replace("\n", "\n\n,,,\n") + "制表：业务科\n",
        "sep=;\n" + as_csv(";", Longitude="116,469", Elevation="25,0"),
        as_csv(StationID="５４５１１", Longitude="１１６．４６９", Power="02"),
        as_csv(StationID="54511.0", Date="2017/10/30 15:15", CDate="2008-8-8", VDate="30.10.2017"),
        as_csv(StationID='="54511"', Date="10/30/2017 3:15 PM", CDate="2008年8月8日", VDate="43038"),
        as_csv(StationID="54,511", Date="2.0171030151500E+13", CDate="20,080,808", Elevation="25"),
        as_csv(Longitude="116°28′08.4″E", Latitude="39.8067°N", LightningType="地闪", Power="交流电"),
    ],
    ids=range(13),
)
def test_lists_as_people_save_them_give_the_same_record(text):
    assert records(text) == [RECORD]


def test_id_that_lost_its_zero_is_restored_with_a_warning():
    document = parse(as_csv(StationID="4511"))
    assert (document.entries[0].record.station_id, "read as 04511" in document.warnings[0]) == ("04511", True)


@pytest.mark.parametrize(
    ("tag", "value", "message"),
    [
        ("StationID", "../x1", "is not a station id"),
        ("StationID", "", "is missing"),
        ("StationName", "长" * 21, "has 21 characters"),
        ("StationName", "a\u202eb", "control character"),
        ("Longitude", "1162808", "decimal degrees"),
        ("Latitude", "116.4690", "order of the columns"),
        ("Latitude", "nan", "is not a number"),
        ("Latitude", "#REF!", "error mark"),
        ("Elevation", "00250", "two ways"),
        ("Elevation", "1,234", "two ways"),
        ("Date", "2.01710E+13", "lost digits in a spreadsheet"),
        ("Date", "20171330151500", "impossible date"),
        ("CDate", "01/02/2017", "day/month or month/day"),
        ("CDate", "8/8/08", "is not a date"),
        ("EBSN", "1.23457E+17", "lost digits"),
        ("LightningType", "3", "0 (云闪)"),
        ("Power", "太阳能", "table C.1"),
        ("IP", "172.18.11.680", "neither an IPv4 address nor *"),
        ("IP", "*/*/*/*/192.0.2.1", "more than four"),
    ],
)
def test_refusal_names_the_file_the_line_and_the_element(tag, value, message):
    line = next(number for number, text in enumerate(plain().split("\n"), 1) if text.startswith(f"<{tag}>"))
    for text, place in [(plain({tag: value}), line), (as_csv(**{tag: value}), 2)]:
        with pytest.raises(Refusal, match=f"^file, line {place}: {tag} .*{re.escape(message)}"):
            parse(text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (plain().replace(DECLARATION, '<!DOCTYPE x [<!ENTITY e "boom">]>'), "line 1: a DTD"),
        ('<!DOCTYPE x SYSTEM "own.dtd"><schema/>'.encode("utf-16"), "a DTD"),
        (plain({"StationName": "&e;"}), "line 6: not well-formed"),
        (plain()[:400], "not well-formed"),
        ("<schema>" + "<a>" * 20 + "</a>" * 20 + "</schema>", "nested more than"),
        ("<schema>" + "<a>" * 100_000, "nested more than 12 deep"),
        (plain({"StationName": "a</StationName><StationName>b"}), "must stand once"),
        ("<svg/>", "is not station metadata"),
        ("<LLSStationMetadata/>", "no station in it"),
        (b" " * (LARGEST_DOCUMENT + 1), "larger than"),
        (b"\xd0\xcf\x11\xe0", "an old .xls workbook.*save the sheet as .xlsx or CSV"),
        (b"", "the file is empty"),
        ("54511,北京,116,39", "neither XML nor a station list"),
        ("<table><tr><td>站号<br>", "a table in HTML"),
        (plain().encode().replace("北京".encode(), b"\xff\xff"), "save the file as UTF-8"),
        ("区站号,台站名称,经度\n54511,北京,116", "one column Latitude"),
        ("区站号,台站名称,经度,纬度\n54511,北京,116,469,39,8", "line 2: the row has 6 cells"),
        ('区站号,台站名称,经度,纬度\n54511,"北京,116,39\n', "line 2: not valid CSV"),
    ],
    ids=range(18),
)
def test_documents_that_are_refused_whole(content, message):
    with pytest.raises(Refusal, match=message):
        parse(content)


def test_example_network_is_the_simulators():
    document = read_document(ROOT / "config" / "example-stations.csv")
    positions = [[entry.record.longitude, entry.record.latitude] for entry in document.entries]
    assert (positions, document.warnings) == (Network(Scenario(0, 1)).positions.tolist(), [])
