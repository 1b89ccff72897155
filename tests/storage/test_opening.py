import bz2
import gzip
import io
import lzma
import os
import random
import tarfile
import threading
import zipfile

import pytest

from lls_ingest.storage.opening import PEEK_BYTES, each_input, open_input
from lls_ingest.storage.unpacking import UnreadableError, chunks

CONTENT = random.Random(1).randbytes(70_000) + bytes(600_000)


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


STREAMS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lambda data: lzma.compress(data, preset=0)}
FORMS = STREAMS | {
    "plain": bytes,
    "zip": lambda data: zipped({"a/": b"", "a/b": data, "__MACOSX/a/._b": b"attributes"}),
    "gzip in zip": lambda data: zipped({"b.gz": gzip.compress(data)}),
}


@pytest.fixture(params=["file", "pipe"])
def given(request, tmp_path):
    def give(data):
        path = tmp_path / "input"
        if request.param == "file":
            path.write_bytes(data)
        else:
            os.mkfifo(path)
            threading.Thread(target=feed, args=(path, data), daemon=True).start()
        return path

    def feed(path, data):
        try:
            with path.open("wb", buffering=0) as pipe:
                pipe.write(data[:1])
                pipe.write(data[1:])
        except BrokenPipeError:
            return

    return give


@pytest.mark.parametrize("form", FORMS)
def test_content_is_the_same_in_every_form(given, form):
    with open_input(given(FORMS[form](CONTENT))) as stream:
        assert stream.peek(PEEK_BYTES)[:PEEK_BYTES] == CONTENT[:PEEK_BYTES]
        assert stream.read() == CONTENT


@pytest.mark.parametrize("form", STREAMS)
def test_joined_streams_are_read_to_the_end(given, form):
    pack = STREAMS[form]
    with open_input(given(pack(b"one") + pack(b"") + bytes(8) + pack(b"two") + bytes(4))) as stream:
        assert stream.read() == b"onetwo"


@pytest.mark.parametrize("form", STREAMS)
@pytest.mark.parametrize("cause", ["cut short", "damaged"])
def test_failure_comes_after_what_could_be_read(given, form, cause):
    second = STREAMS[form](b"two")
    path = given(STREAMS[form](b"one") + (second[:10] if cause == "cut short" else b"?" + second))
    read = []
    with open_input(path) as stream, pytest.raises(UnreadableError, match=f"input .*{cause}.* after 3 bytes"):
        read.extend(chunks(stream))
    assert read == [b"one"]


def test_workbook_is_passed_through(given):
    workbook = zipped({"[Content_Types].xml": b"<Types/>", "xl/workbook.xml": b"<workbook/>"})
    with open_input(given(workbook)) as stream:
        assert stream.peek() == stream.read() == workbook


def test_zip_of_several_files_gives_each(given):
    path = given(zipped({"a": b"one", "b": gzip.compress(b"two")}))
    assert [(member, stream.read()) for stream, member in each_input(path)] == [("a", b"one"), ("b", b"two")]


REFUSED = {
    "zip of 2 files": zipped({"a": b"", "b": b""}),
    "holds no file": zipped({}),
    "cut short or damaged": zipped({"a": b"one"})[:-30],
    "damaged zip data": zipped({"a": b"one"}, zipfile.ZIP_STORED).replace(b"one", b"two"),
    "another method": zipped({"a": b"one"}, zipfile.ZIP_BZIP2),
    "zstd archive": b"\x28\xb5\x2f\xfd....",
    "tar archive": gzip.compress(tarfile.TarInfo("a").tobuf()),
    "3 times over": gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"one")))),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusal_names_the_cause(given, cause):
    with pytest.raises(UnreadableError, match=cause), open_input(given(REFUSED[cause])) as stream:
        stream.read()


@pytest.mark.parametrize("form", ["gzip", "zip"])
def test_content_past_the_limit_is_refused(given, form):
    path = given(FORMS[form](CONTENT))
    with pytest.raises(UnreadableError, match="limit of 100,000 bytes"), open_input(path, 100_000) as stream:
        stream.read()


def test_extreme_growth_is_refused_long_before_the_limit(given):
    sizes = []
    path = given(gzip.compress(bytes(1 << 20)) * 100)
    with open_input(path) as stream, pytest.raises(UnreadableError, match="500 times its size"):
        sizes.extend(map(len, chunks(stream)))
    assert sum(sizes) <= 64 << 20
