"""The catalogues, against every `Message(...)` in the source."""

import ast
import re
from collections import Counter
from pathlib import Path
from string import Formatter

import pytest

import lls_ingest
from lls_ingest.messages.chinese import CATALOGUES, FOREIGN, entries_of

OURS = [entry for path in sorted(CATALOGUES.glob("*.toml")) for entry in entries_of(path).items()]
ALL = [*OURS, *entries_of(FOREIGN).items()]


@pytest.fixture(scope="module")
def calls():
    sources = {path: path.read_text(encoding="utf-8") for path in Path(lls_ingest.__file__).parent.rglob("*.py")}
    return {
        f"{path}:{node.lineno}:{node.col_offset}": node
        for path, source in sources.items()
        if "from lls_ingest.messages import" in source
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "Message"
    }


@pytest.fixture(scope="module")
def templates(calls):
    return {call.args[0].value for call in calls.values() if isinstance(call.args[0], ast.Constant)}


def placeholders(template):
    return {(name, form, conversion) for _, name, form, conversion in Formatter().parse(template) if name is not None}


def test_each_template_is_a_literal_and_is_given_just_its_values(calls):
    for place, call in calls.items():
        assert isinstance(call.args[0], ast.Constant), place
        names = {re.split(r"[.\[]", name)[0] for name, _, _ in placeholders(call.args[0].value)}
        assert names == {keyword.arg for keyword in call.keywords}, place


def test_every_message_has_its_chinese(templates):
    assert templates - dict(OURS).keys() == set()


def test_every_entry_is_used(templates):
    assert dict(OURS).keys() - templates == set()


def test_no_entry_stands_twice():
    assert [english for english, count in Counter(english for english, _ in OURS).items() if count > 1] == []


def test_both_languages_have_the_same_placeholders():
    """But an element of table A.1 may go by its Chinese name in place of its tag."""
    for pair in ALL:
        english, chinese = (placeholders(each.replace("{element.chinese}", "{element.tag}")) for each in pair)
        assert english == chinese, pair


def test_the_chinese_is_chinese_and_fits_the_smallest_of_its_encodings():
    assert [chinese for _, chinese in ALL if chinese.isascii() and re.search(r"(^| )[A-Za-z]+( |$)", chinese)] == []
    assert [chinese for _, chinese in ALL if chinese.encode("gb2312", "replace").decode("gb2312") != chinese] == []


def test_chinese_is_followed_by_chinese_punctuation():
    assert [chinese for _, chinese in ALL if re.search(r"[\u4e00-\u9fff][,;:?.]( |$)", chinese)] == []
