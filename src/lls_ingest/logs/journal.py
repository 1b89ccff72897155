"""Gives each line on standard error its priority, when that is the journal (systemd.exec(5), sd-daemon(3)).

journald takes a mark such as `<4>` off the start of a line, and files a line without one as information.
"""

import io
import os
import re
import sys
from typing import Any

STDERR = 2
_MARKS = {"error": "<3>", "warning": "<4>", "info": "<6>"}
_UNMARKED_LINE = re.compile(rb"^(?!<[0-7]>|\Z)", re.MULTILINE)


def stderr_is_journal() -> bool:
    """The variable alone does not tell, since it is inherited by a process whose output is redirected."""
    try:
        stream = os.fstat(STDERR)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def marked(text: str, level: str) -> str:
    return _MARKS[level] + text.replace("\n", f"\n{_MARKS[level]}")


class _ErrorsByDefault(io.FileIO):
    _is_amid_line = False

    def write(self, data: Any) -> int:  # noqa: ANN401 - any buffer
        text = bytes(data)
        rest_of_line = b"".join(text.partition(b"\n")[:2]) if self._is_amid_line else b""
        waiting = rest_of_line + _UNMARKED_LINE.sub(_MARKS["error"].encode(), text.removeprefix(rest_of_line))
        while waiting:
            waiting = waiting[os.write(self.fileno(), waiting) :]
        if text:
            self._is_amid_line = not text.endswith(b"\n")
        return len(text)


def mark_other_lines_as_errors() -> None:
    """For whatever ends the process: our own refusals, Typer's, and Python's tracebacks."""
    if stderr_is_journal():
        stream = _ErrorsByDefault(STDERR, "w", closefd=False)
        sys.stderr = io.TextIOWrapper(stream, sys.stderr.encoding, "backslashreplace", line_buffering=True)
