"""Events on disk: lines of JSON in `state/history/NUMBER.jsonl`.

Files are numbered and limited by size, so no step of the clock can remove any. Each line begins with its version and
its time, in a fixed width: lines sort by time as they are, and only those that are wanted get parsed.
"""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.formats.beijing import BEIJING
from lls_ingest.storage.durable import give_to_directory_owner, make_directory, sync_directory

FILE_BYTES = 2 * 2**20
MOST_FILES = 16
_OPENING = b'{"version":1,"time":"'
_EPOCH = datetime.fromtimestamp(0, BEIJING)

Event = dict[str, Any]
"""`time`, `kind`, `station`, and the facts of its kind."""


def event_time(unix_us: int) -> str:
    return (_EPOCH + timedelta(microseconds=unix_us)).isoformat(timespec="microseconds")


def encode_event(unix_us: int, kind: str, station: str | None, facts: Mapping[str, object]) -> bytes:
    head = {"version": 1, "time": event_time(unix_us), "kind": kind, "station": station}
    return _encoded({**head, **facts, **head}) + b"\n"


def _encoded(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=str).encode(errors="replace")


class EventFiles:
    def __init__(self, directory: ArchiveDirectory) -> None:
        self._folder = directory.state / "history"

    def append(self, lines: bytes) -> None:
        """Synced when it returns. After a failure, give the same lines again: readers pass over repeats."""
        make_directory(self._folder)
        paths = self.paths()
        if not paths or not paths[-1].is_file() or paths[-1].stat().st_size >= FILE_BYTES:
            paths.append(self._folder / f"{int(paths[-1].stem) + 1 if paths else 1:08}.jsonl")
        with paths[-1].open("a+b") as file:
            if not (size := file.tell()):
                give_to_directory_owner(paths[-1])
                sync_directory(self._folder)
            is_torn = size and os.pread(file.fileno(), 1, size - 1) != b"\n"
            file.write(b"\n" + lines if is_torn else lines)
            file.flush()
            os.fsync(file.fileno())
        for path in paths[:-MOST_FILES]:
            with suppress(IsADirectoryError):
                path.unlink(missing_ok=True)

    def paths(self) -> list[Path]:
        """The oldest first."""
        with suppress(FileNotFoundError, NotADirectoryError):
            return sorted(path for path in self._folder.iterdir() if re.fullmatch(r"[0-9]{8}\.jsonl", path.name))
        return []


def reaches(path: Path, since: str) -> bool:
    """Whether the file may hold an event of that time or later. One that has not changed is read only once for this."""
    with suppress(FileNotFoundError):
        status = path.stat()
        return _latest_opening(path, status.st_size, status.st_ctime_ns) >= _OPENING + since.encode()
    return False


@lru_cache(4 * MOST_FILES)
def _latest_opening(path: Path, *_signs: int) -> bytes:
    latest = max((line for line in _lines(path) if line.startswith(_OPENING)), default=b"")
    return latest[: len(_OPENING) + len(event_time(0))]


def _lines(path: Path) -> list[bytes]:
    with suppress(FileNotFoundError):  # It has just made room.
        return path.read_bytes().split(b"\n") if path.is_file() else []
    return []


def events_in(path: Path, since: str, before: str, station: str | None) -> Iterator[Event]:
    """The newest first. Damaged lines are passed over."""
    lowest, highest = _OPENING + since.encode(), _OPENING + before.encode()
    mark = b"" if station is None else b'"station":' + _encoded(station)
    lines = (line for line in _lines(path) if lowest <= line < highest and mark in line)
    for line in dict.fromkeys(sorted(lines, reverse=True)):
        with suppress(ValueError, KeyError, RecursionError):
            event = json.loads(line, parse_constant=lambda _: None)
            del event["version"]
            datetime.fromisoformat(str(event["time"]))
            if isinstance(event["kind"], str) and station in (None, event["station"]):
                yield event
