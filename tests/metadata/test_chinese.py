"""Refusals, doubts and results in Chinese."""

import gzip

import pytest

from lls_ingest.messages.chinese import in_chinese
from lls_ingest.metadata.document import Refusal
from lls_ingest.metadata.reading import parse_document, read_document
from tests.support.process import run

HEADER = "区站号,台站名称,经度,纬度\n"
GOOD = HEADER + "X0001,东山,116.47,39.81\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + "X0001,东山,东,39.8", "a 第 2 行：台站经度（Longitude）'东' 不是数字"),
        (HEADER + "X0001,东山,39.8,116.4", "'116.4' 应不大于 90。经纬度可能填反了，请检查列的顺序"),
        (HEADER + "X0001,,116.4,39.8", "a 第 2 行：缺少台站名称（StationName）"),
        (HEADER + "X01,东山,116.4,39.8", "'X01' 不是有效的区站号，应为 5 位字母或数字"),
        (HEADER + "X0001,东山,11628,3948", "不是十进制度，可能是度分。请用 --positions 指明单位"),
        (GOOD + "X0001,西山,110.1,30.7", "a 第 3 行：X0001 与第 2 行重复，经纬度不同且没有日期"),
        (GOOD + 'X0002,"西山', "CSV 格式错误（引号直到文件末尾仍未闭合）"),
        (GOOD + 'X0002,"西"山', "右引号之后应为 ','"),
        ("区站号,台站名称,经度\n", "表头缺少台站纬度（Latitude）列。现有的列：区站号"),
        ("区站号,台站名称,经度,纬度,纬度\n", "“纬度”（第 4 列）和“纬度”（第 5 列）都被识别为台站纬度"),
        ("<schema>\n<a></b></schema>", "XML 语法错误：第 2 行的 <a> 与结束标签 </b> 不匹配"),
        ("<schema>\n<a>", "文件不完整，第 2 行的 <a> 没有结束标签"),
        ("<schema>a & b</schema>", "文本中的 & 应写成 &amp;"),
        ("PK\x03\x04", "a：工作簿已损坏（不是 zip 格式）"),
    ],
)
def test_a_refusal_names_the_place_and_the_cure(text, expected):
    with pytest.raises(Refusal) as raised:
        parse_document(text.encode(), "a")
    assert expected in in_chinese(raised.value)


def test_a_file_that_cannot_be_unpacked(tmp_path):
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(GOOD.encode())[:-9])
    with pytest.raises(Refusal) as raised:
        read_document(path, "a")
    assert in_chinese(raised.value).startswith("a 不完整，gzip 数据在读出 ")


def test_the_command_tells_its_doubts_and_its_result(daemon, tmp_path):
    (path := tmp_path / "a.csv").write_text("区站号,台站名称,经度,纬度,型号\nX0001,东山,116.47,39.81,甲-1\n合计,1\n")
    options = ("--lang", "zh", "--config", daemon.config)
    assert run("metadata", "list", *options).stdout.startswith("尚未登记台站。")
    result = run("metadata", "import", path, *options)
    assert result.stdout == "新增记录 1 条，已有 0 条。现共登记台站 1 个。\n"
    assert result.stderr.splitlines() == [
        f"警告：{path} 第 3 行：'合计' 视为合计行，已忽略",
        f"警告：{path} 第 2 行：设备规格型号 '甲-1' 已保留，但表 A.1 要求为字母和数字",
    ]


def test_the_daemons_inbox_refuses_in_english_under_a_chinese_locale(daemon):
    (inbox := daemon.data / "inbox").mkdir(parents=True)
    (inbox / "a.csv").write_text(HEADER + "X0001,East,x,39.8")
    daemon.fork(env={"LANG": "zh_CN.UTF-8"})
    assert "a.csv, line 2: Longitude (台站经度) 'x' is not a number" in str(daemon.wait_for("metadata_refused"))
