"""How the language and the encoding are chosen."""

import os
import subprocess

import pytest
import typer

from lls_ingest.cli import app_for
from lls_ingest.cli.commands import SUMMARIES
from lls_ingest.cli.language import chosen_language, pass_lang_down
from tests.support.process import COMMAND, run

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
