"""What people type: times, days, output names and configurations."""

from datetime import date
from pathlib import Path

import pytest

from lls_ingest.cli.options import output_format
from lls_ingest.cli.times import parse_day, parse_time
from lls_ingest.errors import UsageError
from lls_ingest.settings.loading import load_settings
from tests.support import wire
from tests.support.process import run

TIMES = {
    "2026-07-01T00:00:00+08:00": [
        "20260701",
        "2026-07-01",
        "2026/7/1",
        "2026.7.1",
        "2026年7月1日",
        "2026-06-30 24:00",
        "2026-W27-3",
    ],
    "2026-07-01T08:00:00+08:00": ["2026070108", "202607010800", "2026/7/1 8:00", "2026-07-01T08", "2026年7月1日8时"],
    "2026-07-01T14:30:05+08:00": [
        "20260701143005",
        "20260701T143005",
        "２０２６－０７－０１　１４：３０：０５",
        "2026年7月1日 14点30分5秒",
    ],
    "2026-07-01T14:30:05.250000+00:00": ["2026-07-01T14:30:05.2500000Z", "2026-07-01 14:30:05,25 UTC"],
    "2026-07-01T14:30:00-05:00": ["2026-07-01T14:30-05:00", "202607011430-0500"],
}


@pytest.mark.parametrize(("text", "meant"), [(text, meant) for meant, texts in TIMES.items() for text in texts])
def test_time_is_read(text, meant):
    assert parse_time(text).isoformat() == meant


@pytest.mark.parametrize(
    "text",
    [
        "2026-07-01 14.30",
        "01/07/2026",
        "26-07-01",
        "202671",
        "202607",
        "202607011",
        "2026-07/01",
        "2026-02-30",
        "2026-07-01 25:00",
        "2026-07-01 8",
        "2026-07-01-08",
        "1782835200",
        "2026-07-01 8:00 CST",
        "",
    ],
)
def test_doubtful_time_is_refused(text):
    with pytest.raises(ValueError, match=r"time|year"):
        parse_time(text)


def test_day_is_a_time_without_a_clock():
    assert parse_day("2026/7/1") == parse_day("20260701000000") == date(2026, 7, 1)
    assert (parse_day("today") - parse_day("昨天")).days == 1
    with pytest.raises(ValueError, match="more than a day"):
        parse_day("2026-07-01 08:00")


@pytest.mark.parametrize(
    ("name", "asked", "chosen"),
    [
        ("a.CSV", None, "csv"),
        ("a", None, "jsonl"),
        ("a.ndjson", None, "jsonl"),
        ("a.json", "jsonl", "jsonl"),
        ("a.dat", "csv", "csv"),
        ("a.xlsx", None, None),
        ("a.xlsx", "csv", None),
        ("a.csv", "jsonl", None),
        ("a.csv.gz", "csv", None),
        ("a.json", None, None),
    ],
)
def test_extension_is_honoured_or_refused(name, asked, chosen):
    if chosen:
        assert output_format(Path(name), asked, ("jsonl", "csv"), "jsonl") == chosen
    else:
        with pytest.raises(UsageError, match="the formats are jsonl, csv"):
            output_format(Path(name), asked, ("jsonl", "csv"), "jsonl")


def test_empty_range_is_an_error(tmp_path):
    (tmp_path / "file").write_bytes(wire.stroke())
    result = run("export", tmp_path / "file", "--since=2026-07-01", "--until=20260701")
    assert (result.returncode, "the range is empty" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a=" + b"[" * 5000, "nested more than 12 deep"),
        (b"a." * 3000 + b"a=1", "nested more than 12 deep"),
        (
            '[archive]\ndirectory="闪电数据"\n[stations]\n'.encode() + 'inbox="收件箱"'.encode("gbk"),
            "line 4: in another encoding",
        ),
    ],
)
def test_odd_configuration_gets_one_line(tmp_path, content, message):
    (tmp_path / "config").write_bytes(content)
    with pytest.raises(UsageError, match=rf"\A.*{message}.*\Z"):
        load_settings(tmp_path / "config")


@pytest.mark.parametrize(("values", "comment"), [("utf-8", "gbk"), ("gbk", "utf-8")])
def test_comment_in_another_encoding_spoils_no_value(tmp_path, values, comment):
    (tmp_path / "config").write_bytes(
        '[archive]\ndirectory="/srv/闪电#数据"\n'.encode(values) + "# 湖北省\n# 中心\n".encode(comment)
    )
    assert load_settings(tmp_path / "config").archive.directory == Path("/srv/闪电#数据")


def test_empty_configuration_is_remarked_on(tmp_path):
    (tmp_path / "config").write_text("# nothing\n")
    result = run("check-config", "--quiet", "--config", tmp_path / "config")
    assert (result.returncode, "is empty, so the defaults apply" in result.stderr) == (0, True)
