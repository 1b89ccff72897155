"""The windows, past ones included, in `state/maintenance.json`. Commands write it in turn; the daemon only reads."""

import os
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from lls_ingest.archive.directory import ArchiveDirectory
from lls_ingest.errors import OperatorError
from lls_ingest.maintenance.windows import Window
from lls_ingest.messages import Foreign, Message
from lls_ingest.storage.locks import exclusively
from lls_ingest.storage.state import read_state, save_state

MOST_WINDOWS = 20_000


class _Saved(BaseModel):
    version: Literal[1] = 1
    windows: list[Window] = Field([], fail_fast=True)


class UnreadableWindowsError(OperatorError):
    """The file is there, and says nothing that we can use."""


class DamagedWindowsError(UnreadableWindowsError):
    """Its content is at fault, and not the disk or a permission."""


def windows_path(directory: ArchiveDirectory) -> Path:
    return directory.state / "maintenance.json"


def read_windows(directory: ArchiveDirectory) -> list[Window]:
    path = windows_path(directory)
    try:
        return (read_state(path, _Saved) or _Saved()).windows
    except ValueError as error:
        if isinstance(error.__cause__, OSError):
            raise UnreadableWindowsError(
                Message("{path} cannot be read: {problem}", path=path, problem=Foreign(error.__cause__.strerror))
            ) from None
        fault = Foreign(error.errors()[0]["msg"]) if isinstance(error, ValidationError) else error
        raise DamagedWindowsError(Message("{path} is damaged ({fault})", path=path, fault=fault)) from None


def change_windows(
    directory: ArchiveDirectory, change: Callable[[list[Window]], list[Window]], warn: Callable[[str], None]
) -> tuple[list[Window], list[Window]]:
    """The windows before and after. A damaged file is set aside, so that it keeps nobody from their work."""
    path = windows_path(directory)
    with exclusively(path.with_suffix(".lock")):
        try:
            before = read_windows(directory)
        except DamagedWindowsError as error:
            names = (f"{path}.unusable.{number}" for number in count(1))
            kept_as = path.rename(next(name for name in names if not os.path.lexists(name)))
            warn(
                Message(
                    "{error}: it is kept as {name}, and its windows no longer count", error=error, name=kept_as.name
                )
            )
            before = []
        after = change(before)
        if (excess := len(after) - MOST_WINDOWS) > 0:
            after = sorted(after, key=lambda window: window.until_s)[excess:]
            warn(
                Message(
                    "{most_windows:,} windows are kept at most: the oldest {excess:,} made room",
                    most_windows=MOST_WINDOWS,
                    excess=excess,
                )
            )
        save_state(path, _Saved(windows=after))
    return before, after
