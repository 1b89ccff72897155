"""What `probe` says in Chinese."""

import re
import tomllib

from rich.cells import cell_len

from tests.support import wire
from tests.support.process import run


def probed(tmp_path, data, language="zh"):
    (path := tmp_path / "capture").write_bytes(data)
    return run("probe", path, "--lang", language)


def test_the_findings_line_up_and_the_settings_are_those_given_in_english(tmp_path):
    data = wire.stroke() + b"\r\n" + wire.status()
    result, english = probed(tmp_path, data), probed(tmp_path, data, "en")
    facts, table, settings = result.stdout.split("\n\n", 2)
    assert "状态信息帧 1 帧、回击信息帧 1 帧" in facts
    assert "小端（100.0%）" in facts
    assert not re.search("[A-Za-z]{2,} [a-z]{2,}", result.stdout)
    assert len({cell_len(re.match(r".*?  +", line)[0]) for line in facts.splitlines()}) == 1
    assert len(set(map(cell_len, table.splitlines()))) == 1
    assert tomllib.loads(settings) == tomllib.loads(english.stdout.split("\n\n", 2)[2])
    assert result.returncode == english.returncode == 0


def test_advice_and_what_was_skipped(tmp_path):
    result = probed(tmp_path, b"\xd4\xc3\xb2\xa1" + bytes(5))
    assert result.returncode == 1
    assert re.search("已跳过 +文件末尾不完整的记录：1\n", result.stdout)
    assert result.stdout.endswith("\n\n未找到数据帧。文件内容已全部跳过，原因见上。\n")
