import copy
import errno
import json
import os
import pickle

import pytest

from lls_ingest.errors import OperatorError
from lls_ingest.messages import Foreign, Message, joined
from lls_ingest.messages.chinese import in_chinese

DENIED = Message("{place}: {problem}", place="{a}.toml", problem=Foreign(os.strerror(errno.EACCES)))


def test_a_message_is_english_until_it_is_translated():
    error = OperatorError(DENIED)
    assert str(error) == f"{error}" == json.loads(json.dumps(DENIED)) == "{a}.toml: Permission denied"
    assert repr(error) == "OperatorError('{a}.toml: Permission denied')"
    assert in_chinese(error) == in_chinese(str(error)) == "{a}.toml：权限不足"


def test_what_the_operator_typed_is_never_translated():
    assert in_chinese(Message("error: {problem}", problem="Permission denied")) == "错误：Permission denied"


def test_joined_parts_are_translated_with_their_punctuation():
    text = joined(", ", iter([DENIED, "b"]))
    assert (text, in_chinese(text)) == ("{a}.toml: Permission denied, b", "{a}.toml：权限不足、b")


def test_an_error_of_the_system_is_recognised_and_unknown_text_is_kept():
    assert in_chinese(FileNotFoundError(2, os.strerror(2), "a: b")) == "a: b：文件或目录不存在（errno 2）"
    assert in_chinese(Foreign("Something {new}")) == "Something {new}"


@pytest.mark.parametrize("again", [copy.deepcopy, lambda error: pickle.loads(pickle.dumps(error))])
def test_an_error_can_be_copied_and_sent_to_another_process(again):
    error = again(OperatorError(joined("\n", [DENIED])))
    assert (str(error), in_chinese(error)) == (DENIED, in_chinese(DENIED))
