import pytest

from lls_ingest.settings.text import mixed_encoding_line

NAMES = ["示例云岭", "武汉", "呼和浩特", "西安"]


@pytest.mark.parametrize(
    ("encodings", "line"),
    [("uuuu", None), ("gggg", None), ("uugu", 4), ("gugg", 3), ("uugg", 4), ("bggg", 3)],
)
def test_line_in_another_encoding_is_named(encodings, line):
    codecs = [{"u": "utf-8", "g": "gbk", "b": "utf-8"}[each] for each in encodings]
    rows = [b"id,name", *(f"X,{name}".encode(codec) for name, codec in zip(NAMES, codecs, strict=True))]
    assert mixed_encoding_line(b"\xef\xbb\xbf" * ("b" in encodings) + b"\r\n".join(rows)) == line
