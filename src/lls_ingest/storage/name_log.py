"""A list of daily files to which something has happened. It only grows, by a line each time."""

import json
import os
import re
from collections import Counter
from pathlib import Path

from lls_ingest.storage.durable import give_to_directory_owner, make_directory, sync_directory

_ENTRY = re.compile(r'"file": ?"([\w.-]+)"')


class NameLog:
    """Several processes may add at once. Damage costs only the lines that it touches."""

    def __init__(self, path: Path) -> None:
        self._path, self._name = path, os.fsencode(path)
        self._seen: tuple[int, int] | None = None
        self._counts: Counter[str] = Counter()

    def add(self, *names: str) -> None:
        make_directory(self._path.parent)
        with self._path.open("ab", buffering=0) as file:
            give_to_directory_owner(self._path)
            file.write(b"".join(json.dumps({"version": 1, "file": name}).encode() + b"\n" for name in names))
            os.fsync(file.fileno())
        sync_directory(self._path.parent)

    def counts(self) -> Counter[str]:
        """How often each file is named. The same object until the list changes."""
        if not self._seen and not os.access(self._name, os.F_OK):  # Asked at every write, and mostly there is none.
            return self._counts
        try:
            status = self._path.stat()
            if (seen := (status.st_size, status.st_mtime_ns)) != self._seen:
                text = self._path.read_text("latin-1") if self._path.is_file() else ""
                self._seen, self._counts = seen, Counter(_ENTRY.findall(text))
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            if self._seen:
                self._seen, self._counts = None, Counter()
        return self._counts


def rewritten_files(root: Path) -> NameLog:
    """Files whose frames `merge` has put in a new order, so that no earlier place in them holds."""
    return NameLog(root / "state" / "rewritten.jsonl")
