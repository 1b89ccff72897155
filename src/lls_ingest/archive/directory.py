"""What lies where in the archive directory."""

import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple, Self

from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.filenames import DailyFileName
from lls_ingest.formats.layout import LAYOUTS, Layout
from lls_ingest.settings.model import Settings


class DailyFile(NamedTuple):
    path: Path
    layout: Layout
    day: date

    @classmethod
    def at(cls, path: Path) -> Self:
        name = DailyFileName.parse(path.name)
        return cls(path, LAYOUTS[name.kind], name.day)


def daily_files_in(folder: Path, centre: str | None = None) -> list[DailyFile]:
    """Whatever their extension, in the order of their days."""
    files = []
    for path in folder.glob(f"UPAR-LLS-*_C_{centre or '*'}_*.bin"):
        with suppress(ValueError):
            files += [DailyFile.at(path)] if path.is_file() else []
    return sorted(files, key=lambda file: (file.day, file.path))


@dataclass(frozen=True)
class ArchiveDirectory:
    """The standard's files lie directly in `root`, and ours in folders below it."""

    root: Path
    centre: str
    extension: str = ""

    @classmethod
    def of(cls, settings: Settings) -> Self:
        return cls(settings.archive.directory.absolute(), settings.centre, settings.archive.extension)

    @property
    def quarantine(self) -> Path:
        return self.root / "quarantine"

    @property
    def state(self) -> Path:
        return self.root / "state"

    def quarantine_path(self, day: date) -> Path:
        return self.quarantine / f"{day:%Y%m%d}.jsonl"

    def tail_copy_path(self, daily: Path, offset: int) -> Path:
        return self.quarantine / f"{daily.name}.{offset}.{time.time_ns()}.tail"

    def daily_path(self, kind: FrameKind, day: date) -> Path:
        return self.root / str(DailyFileName(kind, self.centre, day, self.extension))

    def own_daily_files(self) -> list[DailyFile]:
        """Those with our centre and extension, the most recently written first."""
        written_at = {}
        for file in daily_files_in(self.root, self.centre):
            if file.path == self.daily_path(file.layout.kind, file.day):
                with suppress(OSError):
                    written_at[file] = file.path.stat().st_mtime_ns
        return sorted(written_at, key=lambda file: (written_at[file], file.day), reverse=True)
