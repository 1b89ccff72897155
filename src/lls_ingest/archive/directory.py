"""What lies where in the archive directory."""

import os
import re
import shutil
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, Self

from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.filenames import DailyFileName
from lls_ingest.formats.layout import LAYOUTS, Layout
from lls_ingest.storage.durable import clear_drafts, replacing

if TYPE_CHECKING:
    from lls_ingest.settings.model import Settings

# Also those that cannot be unpacked, so that such a day is refused by name and never taken for missing.
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".zst", ".lz4", ".7z", ".rar", ".tar", ".tgz")
_COMPRESSED = re.compile(rf"(\.bin)?({'|'.join(map(re.escape, COMPRESSED_SUFFIXES))}){{1,3}}$", re.IGNORECASE)


def plain_name(name: str) -> str:
    """`NAME.bin` for `NAME.bin.gz`, `NAME.zip` and their like. Any other name stays."""
    return _COMPRESSED.sub(".bin", name)


class DailyFile(NamedTuple):
    path: Path
    layout: Layout
    day: date

    @classmethod
    def at(cls, path: Path) -> Self:
        name = DailyFileName.parse(plain_name(path.name))
        return cls(path, LAYOUTS[name.kind], name.day)

    @property
    def is_compressed(self) -> bool:
        return not self.path.name.endswith(".bin")

    @property
    def plain_path(self) -> Path:
        return self.path.with_name(plain_name(self.path.name))


def daily_files_in(folder: Path, centre: str | None = None) -> list[DailyFile]:
    """The plain ones among `stored_files_in`."""
    return [file for file in stored_files_in(folder, centre) if not file.is_compressed]


def compressed_files_of(path: Path) -> list[Path]:
    """Those that stand for the daily file at `path`."""
    return sorted(
        each for each in path.parent.glob(f"{path.stem}.*") if each.name != path.name == plain_name(each.name)
    )


def stored_files_in(folder: Path, centre: str | None = None, known: Mapping[str, DailyFile] = {}) -> list[DailyFile]:
    """Plain or compressed, whatever their extension, in the order of their days. `known` spares parsing names."""
    files = []
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.name.startswith("UPAR-LLS-") and entry.is_file():
                with suppress(ValueError):
                    if entry.name in known:
                        files.append(known[entry.name])
                    elif centre in (None, (name := DailyFileName.parse(plain_name(entry.name))).centre):
                        files.append(DailyFile(folder / entry.name, LAYOUTS[name.kind], name.day))
    return sorted(files, key=lambda file: (file.day, file.path.name))


@dataclass(frozen=True)
class ArchiveDirectory:
    """The standard's files lie directly in `root`, and ours in folders below it."""

    root: Path
    centre: str
    extension: str = ""

    @classmethod
    def of(cls, settings: "Settings") -> Self:
        return cls(settings.archive.directory.absolute(), settings.centre, settings.archive.extension)

    @property
    def quarantine(self) -> Path:
        return self.root / "quarantine"

    @property
    def state(self) -> Path:
        return self.root / "state"

    def quarantine_path(self, day: date) -> Path:
        return self.quarantine / f"{day:%Y%m%d}.jsonl"

    def strays_path(self, name: str) -> Path:
        return self.state / "strays" / name

    def keep_tail(self, daily: BinaryIO, offset: int) -> Path:
        """Copies the open file to quarantine, from that offset on."""
        daily.seek(offset)
        with replacing(path := self.quarantine / f"{Path(daily.name).name}.{offset}.{time.time_ns()}.tail") as copy:
            shutil.copyfileobj(daily, copy)
        return path

    def daily_path(self, kind: FrameKind, day: date) -> Path:
        return self.root / str(DailyFileName(kind, self.centre, day, self.extension))

    def clear_drafts(self) -> None:
        for folder in (self.root, self.root / "manifests", self.quarantine, self.state, *self.state.glob("*/")):
            clear_drafts(folder)

    def owns(self, file: DailyFile) -> bool:
        return plain_name(file.path.name) == str(DailyFileName(file.layout.kind, self.centre, file.day, self.extension))

    def own_daily_files(self) -> list[DailyFile]:
        """Those with our centre and extension, the most recently written first."""
        written_at = {}
        for file in daily_files_in(self.root, self.centre):
            if self.owns(file):
                with suppress(OSError):
                    written_at[file] = file.path.stat().st_mtime_ns
        return sorted(written_at, key=lambda file: (written_at[file], file.day), reverse=True)
