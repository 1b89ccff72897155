"""Station lists laid out as weather services lay them out. The stations are invented."""

import gzip
import random
import re

import pytest

from lls_ingest.metadata.document import Refusal
from lls_ingest.metadata.reading import parse_document, read_document
from lls_ingest.metadata.station_list import write_csv
from lls_ingest.metadata.units import Angle, Height, Units
from tests.support.metadata import plain

HEADER = "区站号,站名,经度,纬度"
STATION = ("X0007", "东塬", 113.3333, 30.75, 317.5)
ROW = "X0007,东塬,113.3333,30.75"


def parse(text, positions=None, elevations=None):
    return parse_document(text if isinstance(text, bytes) else text.encode(), "file", Units(positions, elevations))


def stations(text, **units):
    records = (entry.record for entry in parse(text, **units).entries)
    return [(each.station_id, each.name, each.longitude, each.latitude, each.elevation_m) for each in records]


def network(count, write, header=HEADER):
    """`write` is given whole degrees and a random source."""
    source = random.Random(count)
    rows = (f"X{n:04},站{n},{write(100 + n % 20, source)},{write(22 + n % 19, source)}" for n in range(count))
    return "\n".join([header, *rows])


def dotted(degrees, source):
    return f"{degrees + source.randrange(1, 60) / 100:g}"


@pytest.mark.parametrize(
    "text",
    [
        f"Station_Id_d,Station_Id_C,Station_Name,Lon,Lat,Alti\n7,{ROW},317.5",
        f"OBJECTID,ID,站号,站名,X,Y,海拔高度/m\n1,1,{ROW},317.5",
        f"编号,台站号,站点,东经,北纬,拔海高度\n1,{ROW},317.5",
        f"站点,名称,经度°,纬度°,高程m\n{ROW},317.5",
        f"{HEADER},气压传感器拔海高度（米）,观测场拔海高度（米）\n{ROW},319.0,317.5",
        f'"区站\n号",站 名,"经度\n（度）","纬度\nLatitude","海拔\n[0.1m]"\n{ROW},3175',
        f"{HEADER},海拔(km)\n{ROW},0.3175",
        f"{HEADER},海拔(0.1米)\n{ROW},103175",
        f"{HEADER},海拔\n{ROW},约317.5米",
        "区站号,站名,经度（度分）,纬度（度分）,海拔\nX0007,东塬,113.2,30.45,317.5",
        "区站号,站名,经度(度分),纬度(度分),观测场拔海高度(0.1米)\nX0007,东塬,11320E,3045N,3175",
        "区站号,站名,经度_度分秒,纬度_度分秒,海拔\nX0007,东塬,1132000,30.4500,317.5",
        "区站号,站名,经度(度分),经度(度),纬度(0.01度),海拔\nX0007,东塬,1,113.3333,3075,317.5",
        f"区站号,站名,位置,,海拔\n,,经度,纬度,\n,,度,度,米\n{ROW},317.5",
        "区站号,站名,经度,,,纬度,,,海拔\n,,度,分,秒,度,分,秒,\nX0007,东塬,113,20,0,30,45,0,317.5",
        "区站号,站名,经度(度),经度(分),纬度(度),纬度(分),海拔\nX0007,东塬,113,20,30,45,317.5",
        "区站号   站名\u3000经度 (度)  纬度   海拔\n------ ---- ---- ---- ----\n X0007   东塬  113.3333 30.75  317.5",
        f"区站号 站名 经度 纬度 海拔\n{ROW},317.5",
        "|区站号|站名|经度|纬度|海拔|\n|---|---|---|---|---|\n|X0007|东塬|113.3333|30.75|317.5|",
        f"{HEADER},海拔\n湖北省,,,,\n{ROW},317.5\n合 计,1,113.3333,,\n制表：业务科,,审核：,2026-07-01,",
    ],
    ids=range(20),
)
def test_layouts_give_the_same_station(text):
    assert stations(text) == [STATION]


def test_in_columns_set_apart_by_spaces_a_name_may_hold_one_but_no_cell_may_be_empty():
    assert stations("区站号 站名 经度 纬度\nX0007 东 塬 113.3333 30.75")[0][1] == "东 塬"
    with pytest.raises(Refusal, match="line 2: the row has 5 cells and the header 6: write -"):
        parse("区站号 站名 经度 纬度 海拔 气压表海拔\nX0007 东塬 113.3333 30.75       319.0")


@pytest.mark.parametrize(
    ("text", "longitude"),
    [
        *((text, 113.3333) for text in ("东经113°20′", "E 113.3333", "113度20分", "113 20 00", "113:20", "113º20’0”E")),
        *((text, -113.3333) for text in ("西经113.3333度", "-113°20′", "113°20′W")),
        ("113°20′36″", 113.3433),
        ("113°20.6", 113.3433),
    ],
)
def test_position_that_shows_its_own_form(text, longitude):
    assert stations(f"{HEADER}\nX0007,东塬,{text},北纬30.75")[0][2:4] == (longitude, 30.75)


@pytest.mark.parametrize(
    ("text", "unit", "longitude"),
    [
        ("11320", Angle.MINUTES, 113.3333),
        ("08720.6", Angle.MINUTES, 87.3433),
        ("113", Angle.MINUTES, 113),
        ("113.05", Angle.MINUTES, 113.0833),
        ("113.279999", Angle.MINUTES, 113.4667),
        ("113.2036", Angle.SECONDS, 113.3433),
        ("113.203", Angle.SECONDS, 113.3417),
        ("11375", Angle.HUNDREDTHS, 113.75),
    ],
)
def test_option_says_what_the_header_does_not(text, unit, longitude):
    assert stations(f"{HEADER}\nX0007,东塬,{text},30°45′", positions=unit)[0][2] == longitude


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (network(20, dotted), "line 2: all 40 fractions are under .60.*--positions"),
        (network(300, dotted) + "\nX9999,误,110.75,30.82", r"\d+ of \d+ fractions.*--positions"),
        (network(20, lambda degrees, source: f"{degrees}.{source.randrange(60):02}{source.randrange(60):02}"), "度分"),
        (f"{HEADER}\nX0007,东塬,11320,3045", "line 2: Longitude .* '11320' .*度分.*--positions"),
        ("区站号,站名,经度(度分),纬度\nX0007,东塬,11375,30", "60 or more minutes"),
        ("区站号,站名,经度(度分),纬度\nX0007,东塬,113.3333,30", "more than two digits for its minutes"),
        ("区站号,站名,经度(度分秒),纬度\nX0007,东塬,11320,30", "too few digits"),
        (f"{HEADER},海拔\n{ROW},4330", "line 2: .*may be in 0.1 m.*--elevations"),
        (f"{HEADER}\nX0007,东塬,-113W,30", "hemisphere twice"),
        (f"{HEADER}\nX0007,东塬,30.75N,80E", "seem swapped"),
        (f"{HEADER}\nX0007,东塬,30.75,113.3", "line 2: Latitude .*seem swapped"),
        (f"{HEADER}\n{ROW}\nX0007,北隘,112.7,32.3", "line 3: X0007 also stands on line 2, with another position"),
        ("ID,站名,经度,纬度\n1,甲,113,30\n2,乙,114,31", "ID holds row numbers"),
        (f"{HEADER},站名\n{ROW},乙", r"both 站名 \(column 2\) and 站名 \(column 5\)"),
        (f"{HEADER}\n{ROW}\nX0008;乙;114;31", "line 3: the row has 1 cells"),
        (f"{HEADER}\n{ROW}\n,乙,114,31", "line 3: StationID .* is missing"),
        (f"{HEADER}\nX0007,甲{' ' * 100_000}乙,113,30", "line 2: StationName .* is too long"),
        (f"ID,Name,Lon,Lat\n{ROW}\n".encode() + "X0008,示例青溪,114,31".encode("gbk"), "line 3: .*another encoding"),
        (f"{HEADER}\n{ROW}\n".encode("gbk") + "X0008,示例青溪,114,31".encode(), "line 3: .*another encoding"),
    ],
    ids=range(19),
)
def test_what_could_be_stored_wrongly_is_refused(text, message):
    with pytest.raises(Refusal, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (network(4, dotted), "line 2: all 8 fractions .* are read as decimal degrees"),
        (network(20, dotted, "区站号,站名,经度(度),纬度(度)"), "are read as decimal degrees"),
        (f"{HEADER}\n{ROW}\nX0008,乙,43.7,87.6", "line 3: X0008 .* fits when they are swapped"),
        (f"{HEADER}\n{ROW}\nX0008,乙,114,31\nX0009,丙,0,0", "line 4: X0009 .* unlike most"),
        (f"{HEADER}\n{ROW}\n{ROW}", "line 3: X0007 also stands on line 2, with the same values"),
        (f"{HEADER}\n{ROW}\n{ROW.replace('东', '西')}", "line 3: .* this later one is in force"),
        (f"{HEADER}\n{ROW}\n总计,1,,", "line 3: '总计' is taken for a total"),
        (f"{HEADER},海拔\n{ROW},9999.9", "line 2: .* higher than any land"),
        (f"{HEADER},海拔(丈)\n{ROW},95", "line 1: 海拔\\(丈\\) names no unit that we know"),
    ],
    ids=range(9),
)
def test_what_is_doubtful_is_named_with_its_line(text, message):
    (warning,) = parse(text).warnings
    assert re.search(message, warning)


@pytest.mark.parametrize("places", [1, 2, 4])
def test_decimal_degrees_are_not_doubted(places):
    assert parse(network(200, lambda degrees, source: round(degrees + source.random(), places))).warnings == []


def test_options_settle_a_doubt_but_never_contradict_the_header():
    document = parse(network(20, dotted), positions=Angle.DEGREES)
    records = [entry.record for entry in document.entries]
    assert (document.warnings, [entry.record for entry in parse(write_csv(records)).entries]) == ([], records)
    assert stations(f"{HEADER},海拔\n{ROW},3175", elevations=Height.DECIMETRES) == [STATION]
    with pytest.raises(Refusal, match="says degrees, but the option says degrees-minutes"):
        parse(f"区站号,站名,经度(度),纬度(度)\n{ROW}", positions=Angle.MINUTES)


def test_one_id_with_two_dates_is_its_history():
    document = parse(f"{HEADER},编报日期\n{ROW},20200101\nX0007,东塬,112.7,32.3,20240101")
    assert (len(document.entries), document.warnings) == (2, [])


@pytest.mark.parametrize("mark", ["-", "—", "--", "无", "/", "N/A", "999999", "999999.0"])
def test_marks_for_a_missing_value(mark):
    (entry,) = parse(f"{HEADER},海拔,检定日期,供电方式,型号\n{ROW}{f',{mark}' * 4}").entries
    assert entry.record.model_dump(exclude_none=True).keys() == {
        "station_id",
        "name",
        "longitude",
        "latitude",
        "reported_at",
    }


def test_text_that_is_stored_stays_though_it_looks_like_a_mark():
    (entry,) = parse(plain({"Model": "无", "License": "-"})).entries
    assert (entry.record.model, entry.record.license) == ("无", "-")
    assert parse(write_csv([entry.record])).entries[0].record == entry.record
    assert parse(f"{HEADER},电磁环境\n{ROW},无").entries[0].record.environment == "无"


def test_warnings_have_a_limit_and_a_count():
    assert parse(HEADER + f"\n{ROW}" * 251).warnings[200:] == ["file: 50 more warnings are not shown"]


def test_compressed_list_is_read_and_a_cut_one_refused(tmp_path):
    packed = gzip.compress(f"{HEADER}\n{ROW}\n".encode())
    (tmp_path / "list").write_bytes(packed)
    assert read_document(tmp_path / "list").entries[0].record.name == "东塬"
    (tmp_path / "list").write_bytes(packed[:-6])
    with pytest.raises(Refusal, match=r"^cut: "):
        read_document(tmp_path / "list", "cut")
