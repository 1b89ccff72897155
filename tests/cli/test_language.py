"""How the language and the encoding are chosen, and the commands of the duty in Chinese."""

import json
import os
import subprocess

import pytest
import typer

from lls_ingest.cli import app_for
from lls_ingest.cli.commands import SUMMARIES
from lls_ingest.cli.language import chosen_language, pass_lang_down
from lls_ingest.messages import Foreign
from lls_ingest.messages.chinese import in_chinese
from lls_ingest.web.words import words_in
from tests.support import wire
from tests.support.metadata import station_list
from tests.support.process import COMMAND, free_port, run
from tests.support.waiting import wait_until

FAILING = ("check-config", "--config", "/nowhere/a.toml")


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ("LANG=", "en"),
        ("LANG=zh_CN.GB18030", "zh"),
        ("LANG=zh_CN.UTF-8 LC_MESSAGES=en_US.UTF-8", "en"),
        ("LANG=zh_CN.UTF-8 LC_ALL= LANGUAGE=", "zh"),
        ("LC_MESSAGES=en_US.UTF-8 LC_ALL=zh_CN.GBK", "zh"),
        ("LC_ALL=en_US.UTF-8 LANGUAGE=fr:zh_CN:en", "zh"),
        ("LC_ALL=zh_CN.UTF-8 LANGUAGE=en_US:zh", "en"),
        ("LC_ALL=C LANGUAGE=zh_CN", "en"),
        ("LC_CTYPE=zh_CN.UTF-8", "en"),
    ],
)
def test_the_variables_count_in_the_usual_order(monkeypatch, variables, expected):
    for variable in variables.split():
        monkeypatch.setenv(*variable.split("="))
    assert chosen_language() == expected


@pytest.mark.parametrize(
    ("locale", "before", "after", "prefix"),
    [
        ("zh_CN.UTF-8", [], [], "错误："),
        ("C.UTF-8", ["--lang", "zh"], [], "错误："),
        ("C.UTF-8", [], ["--lang=zh"], "错误："),
        ("zh_CN.UTF-8", ["--lang", "en"], [], "error: "),
        ("zh_CN.UTF-8", ["--lang", "zh"], ["--lang", "en"], "error: "),
    ],
)
def test_the_flag_wins_on_either_side_of_the_command(monkeypatch, locale, before, after, prefix):
    monkeypatch.setenv("LANG", locale)
    result = run(*before, *FAILING, *after)
    assert (result.returncode, result.stderr[: len(prefix)]) == (2, prefix)


@pytest.mark.parametrize("name", SUMMARIES)
def test_every_command_takes_the_flag(name):
    pass_lang_down(root := typer.main.get_command(app_for([name])))
    for command in (root.commands[name], *getattr(root.commands[name], "commands", {}).values()):
        assert [each.opts for each in command.params].count(["--lang"]) == 1


@pytest.mark.parametrize(
    ("variables", "prefix"),
    [
        ({"LANG": "zh_CN.GBK"}, "错误：".encode("gbk")),
        ({"LC_ALL": "zh_CN.GB18030"}, "错误：".encode("gb18030")),
        ({"LANG": "zh_CN.GBK", "PYTHONIOENCODING": "utf-8"}, "错误：".encode()),
        ({"LANG": "zh_CN.UTF-8", "PYTHONIOENCODING": "latin-1"}, b"error: "),
    ],
)
def test_the_output_is_in_the_locales_encoding_or_else_in_english(variables, prefix):
    result = subprocess.run([COMMAND, *FAILING], env=os.environ | variables, capture_output=True, check=False)
    assert (result.returncode, result.stderr[: len(prefix)]) == (2, prefix)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("statu", "没有 'statu' 命令，是否应为 'status'？"),
        ("status --htp", "没有 --htp 选项"),
        ("status --http x", "'--http' 的值无效：'x' 不是有效的地址"),
        ("probe", "缺少参数 'FILE'"),
        ("probe --port 0 -", "'--port' 的值无效：应不小于 1"),
        ("metadata import /nowhere.csv", "文件 '/nowhere.csv' 不存在"),
        ("maintenance start X0001 --until 2026-02-30", "该月没有这一天"),
        ("maintenance start X0001", "--for 和 --until 必须指定且只能指定一个"),
    ],
)
def test_a_refused_command_line(arguments, expected):
    result = run("--lang", "zh", *arguments.split())
    assert (result.returncode, result.stderr[:3]) == (2, "错误：")
    assert expected in result.stderr


def test_a_group_without_its_command_still_shows_its_help():
    assert run("--lang", "zh", "metadata").stderr == run("metadata").stderr


def test_status_tells_of_faults_and_of_a_daemon_that_is_gone(daemon):
    (path := daemon.config.with_name("a.csv")).write_text(station_list(("57494", "武汉", wire.WUHAN)))
    run("metadata", "import", path, "--config", daemon.config)
    daemon.configure(dial=[{"address": f"127.0.0.1:{free_port()}"}]).start()
    command = ["status", "--http", daemon.events("ready")[0]["http"]]
    wait_until(lambda: "链路中断：连接被拒绝" in run(*command, "--lang=zh").stdout)
    as_json = run(*command, "--json", env=os.environ | {"LANG": "zh_CN.GBK", "PYTHONUTF8": "1"})
    status = json.loads(as_json.stdout)
    assert (status["totals"]["links"][0]["error"], status["stations"][0]["name"]) == ("Connection refused", "武汉")
    daemon.stop()
    result = run(*command, "--lang=zh")
    assert (result.returncode, "上的 lls-ingest（连接被拒绝，errno 111）" in result.stderr) == (1, True)


def test_status_words_a_problem_as_the_page_does():
    problems = {key: text for key, text in words_in("zh").items() if key.startswith("problem.")}
    assert {key: in_chinese(Foreign(words_in("en")[key])) for key in problems} == problems != {}


def test_alarm_test_gives_each_answer(daemon):
    commands = (["true"], ["/nowhere"])
    daemon.configure(alarm=[{"kind": "command", "command": command} for command in commands])
    result = run("alarm", "test", "--lang=zh", "--config", daemon.config)
    assert result.stdout == "command    发送成功  退出状态 0\ncommand-2  发送失败  无法运行该程序：文件或目录不存在\n"


def test_a_failed_start_is_english_in_the_journal(tmp_path):
    with (tmp_path / "journal").open("w+b") as journal:
        status = os.fstat(journal.fileno())
        variables = {"LANG": "zh_CN.GBK", "JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        subprocess.run([COMMAND, "run", *FAILING[1:]], env=os.environ | variables, stderr=journal, check=False)
    assert (tmp_path / "journal").read_bytes().startswith(b"<3>error: /nowhere/a.toml: No such file")
