"""The one way to open a file that a user gives: plain or compressed, on disk or through a pipe.

Compression is known by the content, never by the name, and is undone as the stream is read.
A stream never just ends at damage or at the limit: it raises `UnreadableError`. To have all that came
before, read with `read1`, because `read` drops what it had collected in the call that fails.
"""

import contextlib
import io
import os
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Generator, Iterator
from typing import NamedTuple

from lls_ingest.messages import Message
from lls_ingest.storage import unpacking
from lls_ingest.storage.unpacking import CHUNK_BYTES, UnreadableError

LIMIT_BYTES = 4 << 30
PEEK_BYTES = 64 << 10
_MOST_LAYERS = 3
# Frames shrink to a tenth or so. What grows by far more is refused long before it reaches the limit.
_MOST_GROWTH = 500
_ANY_GROWTH_BYTES = 64 << 20


class Input(NamedTuple):
    """One file's content. `member` is its name in a zip, if it came from one."""

    stream: io.BufferedReader
    member: str | None


@contextlib.contextmanager
def open_input(path: str | os.PathLike[str], limit_bytes: int = LIMIT_BYTES) -> Iterator[io.BufferedReader]:
    """Open one file's content; `-` is standard input. A zip must hold one file, and a workbook stays as it is.

    Before the first read, `peek()` gives the first `PEEK_BYTES`, or all there is. Only a plain file on disk
    can seek, and only that may be longer than `limit_bytes`.
    """
    with contextlib.closing(_Opener(path, limit_bytes, several=False).inputs()) as inputs:
        yield next(inputs).stream


def each_input(path: str | os.PathLike[str], limit_bytes: int = LIMIT_BYTES) -> Generator[Input, None, None]:
    """Like `open_input`, but yield each file of a zip in turn. A stream is closed when the next is taken."""
    return _Opener(path, limit_bytes, several=True).inputs()


def input_name(path: str | os.PathLike[str], member: str | None = None) -> str:
    """What to call an input in a message."""
    name = Message("standard input") if os.fspath(path) == "-" else os.fspath(path)
    return name if member is None else f"{name}/{member}"


def _buffered(raw: io.RawIOBase) -> io.BufferedReader:
    return io.BufferedReader(raw, PEEK_BYTES)


class _Opener:
    """Takes the layers off one path, and holds all that comes out of it to the limits."""

    def __init__(self, path: str | os.PathLike[str], limit_bytes: int, *, several: bool) -> None:
        self._path = path
        self._limit_bytes = limit_bytes
        self._several = several
        self._stored_bytes = 0
        self._given_bytes = [0] * (_MOST_LAYERS + 1)  # By layer.

    def inputs(self) -> Generator[Input, None, None]:
        is_stdin = os.fspath(self._path) == "-"
        with _buffered(io.FileIO(0 if is_stdin else os.fspath(self._path), closefd=not is_stdin)) as file:
            status = os.fstat(file.fileno())
            is_whole_file = stat.S_ISREG(status.st_mode) and file.tell() == 0
            self._stored_bytes = status.st_size if is_whole_file else 0
            stream = file if is_whole_file else self._stream(unpacking.chunks(file), None, 0)
            yield from self._contents(stream, None, 0)

    def _contents(self, stream: io.BufferedReader, member: str | None, layer: int) -> Iterator[Input]:
        name = input_name(self._path, member)
        form = unpacking.form_of(stream.peek(), name)
        if form is None:
            yield Input(stream, member)
        elif layer == _MOST_LAYERS:
            raise UnreadableError(
                name,
                Message("is compressed more than {most_layers} times over: unpack it first", most_layers=_MOST_LAYERS),
            )
        elif form == "zip":
            yield from self._zip_contents(stream, member, layer + 1)
        else:
            with self._stream(unpacking.unpack(stream, form, name), member, layer + 1) as inner:
                yield from self._contents(inner, member, layer + 1)

    def _zip_contents(self, stream: io.BufferedReader, outer: str | None, layer: int) -> Iterator[Input]:
        name = input_name(self._path, outer)
        with contextlib.ExitStack() as stack:
            if not stream.seekable():  # A zip's list of files is at its end.
                copy = stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(stream, copy, CHUNK_BYTES)
                copy.seek(0)
                stream = stack.enter_context(_buffered(io.FileIO(copy.fileno(), closefd=False)))
            archive = stack.enter_context(unpacking.open_zip(stream, name))
            if "[Content_Types].xml" in archive.namelist():  # An Office document.
                stream.seek(0, os.SEEK_END)  # Empties the buffer, so that `peek` fills it from the start.
                stream.seek(0)
                yield Input(stream, outer)
                return
            for entry in self._entries(archive, name):
                member = entry.filename if outer is None else f"{outer}/{entry.filename}"
                chunks = unpacking.unzip(archive, entry, input_name(self._path, member))
                with self._stream(chunks, member, layer) as inner:
                    yield from self._contents(inner, member, layer)

    def _entries(self, archive: zipfile.ZipFile, name: str) -> list[zipfile.ZipInfo]:
        # macOS adds a folder of file attributes to each zip.
        entries = [e for e in archive.infolist() if not e.filename.endswith("/") and "__MACOSX/" not in e.filename]
        if not entries:
            raise UnreadableError(name, Message("is a zip that holds no file"))
        if len(entries) > 1 and not self._several:
            some = ", ".join(entry.filename for entry in entries[:3]) + (", ..." if entries[3:] else "")
            raise UnreadableError(
                name,
                Message(
                    "is a zip of {count} files ({some}): unpack it, and give one of them", count=len(entries), some=some
                ),
            )
        self._check_size(sum(entry.file_size for entry in entries))
        return entries

    def _stream(self, chunks: Iterator[bytes], member: str | None, layer: int) -> io.BufferedReader:
        return _buffered(_Chunks(self._counted(chunks, layer), input_name(self._path, member)))

    def _counted(self, chunks: Iterator[bytes], layer: int) -> Iterator[bytes]:
        for chunk in chunks:
            self._given_bytes[layer] += len(chunk)
            self._check_size(self._given_bytes[layer])
            yield chunk

    def _check_size(self, size: int) -> None:
        if size > self._limit_bytes:
            mebibytes, rest = divmod(self._limit_bytes, 1 << 20)
            limit = Message("{limit_bytes:,} bytes", limit_bytes=self._limit_bytes) if rest else f"{mebibytes:,} MiB"
            raise UnreadableError(input_name(self._path), Message("holds more than the limit of {limit}", limit=limit))
        if size > max(_ANY_GROWTH_BYTES, _MOST_GROWTH * (self._stored_bytes + self._given_bytes[0])):
            raise UnreadableError(
                input_name(self._path),
                Message(
                    "unpacks to more than {most_growth} times its size, which is the limit: unpack it first",
                    most_growth=_MOST_GROWTH,
                ),
            )


class _Chunks(io.RawIOBase):
    """Chunks as a raw stream. Its first read is a full one, and a failure comes after the bytes before it."""

    def __init__(self, chunks: Iterator[bytes], name: str) -> None:
        self.name = name
        self._chunks = chunks
        self._held = bytearray()
        self._wanted = PEEK_BYTES
        self._failure: UnreadableError | None = None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]  # BufferedReader gives no other kind.
        try:
            while len(self._held) < self._wanted and (chunk := next(self._chunks, None)) is not None:
                self._held += chunk
        except UnreadableError as failure:
            self._failure = failure
        self._wanted = 1
        if self._failure and not self._held:
            raise self._failure
        size = min(len(buffer), len(self._held))
        buffer[:size] = self._held[:size]
        del self._held[:size]
        return size
