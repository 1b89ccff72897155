import struct
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from lls_ingest import (
    BEIJING,
    CHECKSUM_RULES,
    FrameError,
    FrameKind,
    LightningType,
    PowerSupply,
    Reason,
    Status,
    Stroke,
    StrokeType,
    WorkStatus,
    decode,
    encode,
)
from tests.support import wire

# Worked out from tables A.2 and A.3, with floats that are exact: 116.5 = 1.8203125 * 2^6 = 42E90000.
STATUS_FIELDS = [
    "EB", "90", "00", "07E3", "08", "01", "0D", "2D", "1E", "31", "30",
    "42E90000", "421F0000", "3FC00000", "BF000000", "41F00000", "42200000", "40A00000",
    "41400000", "41A00000", "42C80000", "40400000", "3F800000", "3E800000",
    *["41", "42", "43", "44"] * 4,
]  # fmt: skip
STATUS = Status(
    time=datetime(2019, 8, 1, 13, 45, 30, tzinfo=BEIJING),
    work_status=WorkStatus.NORMAL,
    longitude=116.5,
    latitude=39.75,
    dop=1.5,
    crystal_offset_hz=-0.5,
    board_temperature_c=30,
    power_temperature_c=40,
    board_voltage_v=5,
    power_voltage_v=12,
    clock_stability_ns=20,
    threshold=100,
    noise=3,
    ad_slope=1,
    ad_error=0.25,
    reserved=b"ABCD" * 4,
)
STROKE_FIELDS = [
    "EB", "90", "01", "FE", "00000003", "07E3", "0C", "1F", "17", "3B", "3A",
    "31", "32", "33", "34", "35", "36", "37",
    "42E90000", "421F0000", "40000000", "C0200000", "3F400000", "3E000000",
    "0000000C", "0000002D", "00000136", "40800000", "497423F0",
    *["2F"] * 20,
]  # fmt: skip
STROKE = Stroke(
    time=datetime(2019, 12, 31, 23, 59, 58, tzinfo=BEIJING),
    subsecond_100ns=1234567,
    number=254,
    stroke_type=StrokeType.POSITIVE_CLOUD,
    longitude=116.5,
    latitude=39.75,
    north_south_peak_v=2,
    east_west_peak_v=-2.5,
    electric_peak_v=0.75,
    steepest_magnetic_v=0.125,
    steepest_time_100ns=12,
    peak_time_100ns=45,
    zero_crossing_time_100ns=310,
    reserved_1=4,
    reserved_2=None,
)


def vector(fields, order):
    return wire.sealed(b"".join(bytes.fromhex(field)[:: 1 if order == "big" else -1] for field in fields))


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize(("fields", "record", "size"), [(STATUS_FIELDS, STATUS, 82), (STROKE_FIELDS, STROKE, 88)])
def test_every_field_stands_where_the_table_puts_it(fields, record, size, order):
    frame = vector(fields, order)
    assert len(frame) == size
    assert decode(frame) == record
    assert encode(record, byte_order=order) == frame


@pytest.mark.parametrize(
    ("rule", "checksum"),
    # The only bytes that are not zero: EB 90 01, 01 for the type, and D0 07 01 01 for 2000-01-01.
    [
        ("sum8:0", 0x56), ("sum8:2", 0xDB), ("sum8:3", 0xDA),
        ("xor8:0", 0xAC), ("xor8:2", 0xD7), ("xor8:3", 0xD6),
        ("neg8:0", 0xAA), ("neg8:2", 0x25), ("neg8:3", 0x26),
    ],
)  # fmt: skip
def test_each_checksum_rule_takes_its_own_value_and_no_other(rule, checksum):
    body = bytes.fromhex("EB9001 00 01000000 D0070101").ljust(86, b"\0")
    assert decode(body + bytes([checksum, 0x0D]), checksum=rule).time.year == 2000
    with pytest.raises(FrameError, match="checksum"):
        decode(body + bytes([checksum + 1, 0x0D]), checksum=rule)
    assert decode(body + bytes([checksum + 1, 0x0D]), checksum="none").time.year == 2000


def test_code_tables_have_the_values_of_annex_c():
    tables = [LightningType, PowerSupply, StrokeType, WorkStatus, FrameKind]
    assert [{code.name: code.value for code in table} for table in tables] == [
        {"CLOUD": 0, "GROUND": 1, "CLOUD_AND_GROUND": 2},
        {"OTHER": 0, "DC": 1, "AC": 2},
        {"POSITIVE_GROUND": 1, "NEGATIVE_GROUND": 2, "POSITIVE_CLOUD": 3, "NEGATIVE_CLOUD": 4},
        {"NOT_TESTED": 0, "NORMAL": 10, "ABNORMAL": 11},
        {"STATUS": 0, "STROKE": 1, "OTHER": 2},
    ]


def test_missing_values_are_999999_and_slashes():
    stroke = Stroke(time=wire.NOON, subsecond_100ns=None)
    frame = encode(stroke)
    assert struct.unpack("<4xi7x7s6f3i2f20s2x", frame) == (999999, b"/" * 7, *[999999] * 11, b"/" * 20)
    assert decode(frame) == stroke
    frame = encode(Status(time=wire.NOON))
    assert struct.unpack("<10x2s13f16s2x", frame) == (b"//", *[999999] * 13, b"/" * 16)
    assert decode(frame) == Status(time=wire.NOON)


@pytest.mark.parametrize(
    ("raw", "order", "ticks", "unreadable"),
    [
        (b"9999999", "<", 9_999_999, False),
        (b"0999999", "<", 999_999, False),
        (bytes([1, 2, 3, 4, 5, 6, 7]), "<", 1_234_567, False),
        (bytes([1, 2, 3, 4, 5, 6, 7]), ">", 1_234_567, False),
        ((1_234_567).to_bytes(7, "little"), "<", 1_234_567, False),
        ((1_234_567).to_bytes(7, "big"), ">", 1_234_567, False),
        (b"///////", "<", None, False),
        ((10**7).to_bytes(7, "little"), "<", None, True),
        (b"123////", "<", None, True),
        (b"\xff" * 7, "<", None, True),
    ],
)
def test_subsecond_encodings(raw, order, ticks, unreadable):
    stroke = decode(wire.stroke(subsecond=raw, order=order))
    assert (stroke.subsecond_100ns, stroke.unreadable) == (ticks, unreadable)


@pytest.mark.parametrize(
    ("raw", "order", "code", "unreadable"),
    [
        (b"00", "<", 0, False), (b"10", "<", 10, False), (b"11", ">", 11, False),
        (b"\0\0", "<", 0, False), (b"\1\0", "<", 10, False), (b"\1\0", ">", 10, False),
        (b"\1\1", "<", 11, False),
        (b"\x0a\0", "<", 10, False), (b"\0\x0b", ">", 11, False),
        (b"//", "<", None, False), (b"01", "<", None, True), (b"OK", "<", None, True),
    ],
)  # fmt: skip
def test_work_status_encodings(raw, order, code, unreadable):
    status = decode(wire.status(work=raw, order=order))
    assert (status.work_status, status.unreadable) == (code, unreadable)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("place", [wire.WUHAN, (116.5, 39.75), (999999, 999999)])
def test_other_fields_tell_the_byte_order_in_2056(order, place):
    time = wire.NOON.replace(year=2056)
    assert decode(wire.status(time, place=place, order=order)).power_voltage_v == 12.25
    assert decode(wire.stroke(1, time, place=place, order=order)).peak_time_100ns == 42


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (wire.stroke()[:-1] + b"\n", Reason.TERMINATOR),
        (wire.with_bad_checksum(wire.status()), Reason.CHECKSUM),
        *[
            (wire.status(time), Reason.TIME)
            for time in [
                (1999, 12, 31, 0, 0, 0), (2100, 1, 1, 0, 0, 0), (2026, 0, 1, 0, 0, 0), (2026, 13, 1, 0, 0, 0),
                (2026, 2, 29, 0, 0, 0), (2026, 4, 31, 0, 0, 0), (2026, 1, 0, 0, 0, 0), (2026, 1, 1, 24, 0, 0),
                (2026, 1, 1, 0, 60, 0), (2026, 1, 1, 0, 0, 61),
            ]
        ],
        *[(wire.stroke(kind=kind), Reason.STROKE_TYPE) for kind in (0, 5, -1, 258)],
        *[
            (wire.stroke(place=place), Reason.POSITION)
            for place in [(180.01, 0), (0, -90.01), (float("nan"), 0), (0, float("inf"))]
        ],
        (wire.stroke()[:-1], Reason.CUT),
        (b"", Reason.CUT),
        (wire.status() + b"\r", Reason.NOISE),
        (b"hello", Reason.NOISE),
        (b"\xeb\x90\x02...", Reason.OTHER_KIND),
        (b"\xeb\x90\x07...", Reason.UNKNOWN_KIND),
    ],
)  # fmt: skip
def test_what_the_standard_forbids_is_refused_with_its_reason(frame, reason):
    with pytest.raises(FrameError) as refusal:
        decode(frame)
    assert refusal.value.reason is reason


def test_edges_of_what_the_standard_allows():
    assert decode(wire.status((2028, 2, 29, 0, 0, 0), place=(-180, 90))).time_iso == "2028-02-29T00:00:00+08:00"
    assert decode(wire.status((2099, 12, 31, 23, 59, 59))).time.year == 2099
    assert decode(wire.status(reserved=b"\xff" + b"\0" * 15)).reserved == b"\xff" + b"\0" * 15


def test_signalling_nan_in_a_measurement_reads_as_missing_without_a_warning():
    body = wire.stroke()[:86]
    assert decode(wire.sealed(body[:30] + bytes.fromhex("0100807f") + body[34:])).north_south_peak_v is None


def test_second_60_survives_a_round_trip():
    frame = wire.stroke(1234567, (2017, 1, 1, 7, 59, 60))
    assert decode(frame).time_iso == "2017-01-01T07:59:60.1234567+08:00"
    assert encode(decode(frame)) == frame


def test_floats_read_as_their_shortest_decimal():
    assert decode(wire.status(place=(116.469, 39.8067))).longitude == 116.469


def test_any_zone_becomes_beijing_time_and_microseconds_become_the_subsecond():
    stroke = Stroke(time=datetime(2026, 12, 31, 16, 0, 0, 250_001, tzinfo=UTC))
    assert decode(encode(stroke)).time_iso == "2027-01-01T00:00:00.2500010+08:00"


def test_record_survives_json():
    stroke = decode(wire.stroke(1234567, reserved=b"\xff\0"))
    assert Stroke.model_validate_json(stroke.model_dump_json()) == stroke


@pytest.mark.parametrize(
    "change",
    [
        {"time": wire.NOON.replace(tzinfo=None)},
        {"time": wire.NOON.replace(year=1999)},
        {"time": wire.NOON.replace(microsecond=5)},
        {"leap_second": True},
        {"number": 256},
        {"latitude": 91},
        {"reserved": b"short"},
    ],
)
def test_record_that_no_frame_can_hold_is_not_encoded(change):
    with pytest.raises(ValidationError):
        encode(STROKE.model_copy(update=change))


def test_wrong_arguments_say_what_is_right():
    with pytest.raises(ValueError, match="does not fit in a 4-byte float"):
        encode(Status(time=wire.NOON, dop=1e300))
    with pytest.raises(ValueError, match="'little' or 'big'"):
        encode(STATUS, byte_order=">")
    with pytest.raises(ValueError, match="use one of sum8:0"):
        encode(STATUS, checksum="crc")


@given(
    time=st.datetimes(datetime(2000, 1, 1), datetime(2099, 12, 31, 23, 59, 59)),  # noqa: DTZ001
    serial=st.integers(0, 10**7 - 1),
    place=st.tuples(st.floats(-180, 180, width=32), st.floats(-90, 90, width=32)),
    reserved=st.binary(max_size=20),
    order=st.sampled_from(["little", "big"]),
    rule=st.sampled_from([rule for rule in CHECKSUM_RULES if rule != "none"]),
)
def test_decoding_and_encoding_gives_the_same_bytes(time, serial, place, reserved, order, rule):
    sign = "<" if order == "little" else ">"
    frame = wire.stroke(serial, time, place=place, reserved=reserved, order=sign, rule=rule)
    assert encode(decode(frame, checksum=rule), byte_order=order, checksum=rule) == frame
