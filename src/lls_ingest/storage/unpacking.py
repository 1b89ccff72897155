"""Knows compressed data by its first bytes, and unpacks it in chunks of bounded size.

The file classes of `bz2` and `lzma` take a damaged second stream for the end of the file, and say nothing.
So the decompressors are driven from here.
"""

import bz2
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator

from lls_ingest.errors import OperatorError
from lls_ingest.messages import Message

CHUNK_BYTES = 256 << 10
_XZ_MEMORY_BYTES = 256 << 20  # `xz -9` needs 65 MiB.

_SIGNATURES = {
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_NOT_READ = {
    "zstd": rb"\x28\xb5\x2f\xfd",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "lz4": rb"\x04\x22\x4d\x18",
    "tar": rb"(?s).{257}ustar(\x0000|  \x00)",
}


class UnreadableError(OperatorError, ValueError):
    """A file cannot be unpacked, or not to its end."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name = name
        self.cause = cause

    def __str__(self) -> str:
        return Message("{subject} {problem}", subject=self.name, problem=self.cause)


class _Gzip:
    """zlib's decompressor, with the interface that the other two have."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.needs_input = True
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        chunk = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.needs_input = len(chunk) < max_length
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        return chunk


_DECOMPRESSORS: dict[str, Callable[[], _Gzip | bz2.BZ2Decompressor | lzma.LZMADecompressor]] = {
    "gzip": _Gzip,
    "bzip2": bz2.BZ2Decompressor,
    "xz": lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, _XZ_MEMORY_BYTES),
}


def form_of(head: bytes, name: str) -> str | None:
    """The compression of the file that begins with `head`, if any. Refuses the kinds that are not read."""
    for form, signature in _NOT_READ.items():
        if re.match(signature, head):
            raise UnreadableError(
                name, Message("is a {form} archive: unpack it first (gzip, bzip2, xz and zip are read)", form=form)
            )
    return next((form for form, signature in _SIGNATURES.items() if re.match(signature, head)), None)


def chunks(stream: io.BufferedIOBase) -> Iterator[bytes]:
    """The rest of a stream. If it fails, all that came before has been yielded."""
    while chunk := stream.read1(CHUNK_BYTES):
        yield chunk


def unpack(stream: io.BufferedReader, form: str, name: str) -> Iterator[bytes]:
    """The content of gzip, bzip2 or xz data, which may be several streams with zeros between them."""
    decompressor = _DECOMPRESSORS[form]()
    size = 0
    # Small pieces, because a decompressor that meets damage drops what it had made of that piece.
    while data := stream.read1(io.DEFAULT_BUFFER_SIZE):
        while data or not (decompressor.eof or decompressor.needs_input):
            if decompressor.eof:
                if not (data := data.lstrip(b"\0")):
                    break
                decompressor = _DECOMPRESSORS[form]()
            try:
                chunk = decompressor.decompress(data, CHUNK_BYTES)
            except (OSError, zlib.error, lzma.LZMAError) as error:
                raise UnreadableError(
                    name,
                    Message(
                        "has damaged {form} data, found after {size:,} bytes ({error})",
                        form=form,
                        size=size,
                        error=error,
                    ),
                ) from error
            size += len(chunk)
            yield chunk
            data = decompressor.unused_data if decompressor.eof else b""
    if not decompressor.eof:
        raise UnreadableError(
            name, Message("is cut short: its {form} data breaks off after {size:,} bytes", form=form, size=size)
        )


def open_zip(stream: io.BufferedReader, name: str) -> zipfile.ZipFile:
    """The zip in a stream that can seek."""
    try:
        return zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise UnreadableError(
            name, Message("is a zip that is cut short or damaged: its list of files is unreadable")
        ) from error


def unzip(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str) -> Iterator[bytes]:
    """The content of one file of a zip."""
    if entry.flag_bits & 1:
        raise UnreadableError(name, Message("is protected by a password: unpack it first"))
    # `zipfile` unpacks the other methods without a bound on memory.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise UnreadableError(name, Message("is zipped by another method than deflate: unpack it first"))
    size = 0
    try:
        with archive.open(entry) as member:
            while chunk := member.read(CHUNK_BYTES):
                size += len(chunk)
                yield chunk
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OSError) as error:
        raise UnreadableError(
            name, Message("has damaged zip data, found after {size:,} bytes ({error})", size=size, error=error)
        ) from error
