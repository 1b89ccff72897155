"""What lies where in the archive directory."""

import re
import shutil
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, Self

from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.filenames import DailyFileName, daily_name_start, is_daily_name
from lls_ingest.formats.layout import LAYOUTS, Layout
from lls_ingest.storage.durable import clear_drafts, replacing
from lls_ingest.storage.listing import Listing, listing_of

if TYPE_CHECKING:
    from lls_ingest.settings.model import Settings

# Also those that cannot be unpacked, so that such a day is refused by name and never taken for missing.
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip", ".zst", ".lz4", ".7z", ".rar", ".tar", ".tgz")
_COMPRESSED = re.compile(rf"(\.bin)?({'|'.join(map(re.escape, COMPRESSED_SUFFIXES))}){{1,3}}$", re.IGNORECASE)
_DAY_DIGITS = len("YYYYMMDD")
_NAMES_KEPT = 2**15


def is_compressed(name: str) -> bool:
    """Of a daily file's name."""
    return not name.endswith(".bin")


def plain_name(name: str) -> str:
    """`NAME.bin` for `NAME.bin.gz`, `NAME.zip` and their like. Any other name stays."""
    return name if name.endswith(".bin") else _COMPRESSED.sub(".bin", name)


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
        return is_compressed(self.path.name)

    @property
    def plain_path(self) -> Path:
        return self.path.with_name(plain_name(self.path.name))


def daily_files_in(folder: Path, centre: str | None = None) -> list[DailyFile]:
    """The plain ones among `stored_files_in`."""
    return [file for file in stored_files_in(folder, centre) if not file.is_compressed]


def compressed_files_of(path: Path) -> list[Path]:
    """Those that stand for the daily file at `path`."""
    names = listing_of(path.parent).starting_with(f"{path.stem}.")
    return [path.with_name(name) for name in names if name != path.name == plain_name(name)]


def stored_files_in(folder: Path, centre: str | None = None) -> list[DailyFile]:
    """Plain or compressed, whatever their extension, in the order of their days."""
    listing = listing_of(folder)
    return _files(listing, _stored_names(listing, centre))


def names_by_day(listing: Listing, centre: str | None) -> dict[str, list[str]]:
    """The names of `stored_files_in`, by their `day_digits` and in that order. None is parsed."""
    by_day = defaultdict(list)
    for name in _stored_names(listing, centre):
        if is_daily_name(plain_name(name)) and listing.is_file(name):
            by_day[day_digits(name)].append(name)
    return {day: sorted(by_day[day]) for day in sorted(by_day)}


def _named(listing: Listing, names: Iterable[str]) -> list[DailyFile]:
    return [file for name in names if listing.is_file(name) and (file := _file_named(listing.folder, name))]


def day_digits(name: str) -> str:
    """What stands for the day in a daily file's name. Much quicker than parsing it."""
    return name.partition("_C_")[2].partition("_")[2][:_DAY_DIGITS]


def _files(listing: Listing, names: Iterable[str]) -> list[DailyFile]:
    return sorted(_named(listing, sorted(names)), key=attrgetter("day"))


def _stored_names(listing: Listing, centre: str | None) -> Iterator[str]:
    for kind in LAYOUTS:
        yield from listing.starting_with(daily_name_start(kind) + ("" if centre is None else f"{centre}_"))


@lru_cache(_NAMES_KEPT)
def _file_named(folder: Path, name: str) -> DailyFile | None:
    with suppress(ValueError):
        return DailyFile.at(folder / name)
    return None


class FilesByName(Mapping[str, DailyFile]):
    """Parses a name when its file is asked for."""

    def __init__(self, folder: Path) -> None:
        self.names: dict[str, None] = {}
        """From `names_by_day`."""
        self._folder = folder

    def __getitem__(self, name: str) -> DailyFile:
        if name in self.names and (file := _file_named(self._folder, name)):
            return file
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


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

    def keys_path(self, name: str) -> Path:
        return self.state / "keys" / name

    def remove_keys(self, name: str) -> None:
        """All that the search for duplicates has saved of that daily file."""
        for first in (self.strays_path(name), self.keys_path(name)):
            for path in first.parent.glob(f"{first.name}*"):
                path.unlink(missing_ok=True)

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

    def files_during(self, first: date, last: date) -> list[DailyFile]:
        """Those of `stored_files_in` that are of our centre and of those days."""
        listing = listing_of(self.root)
        return _files(listing, self.names_during(listing, first, last))

    def owns_name(self, name: str) -> bool:
        """Whether it is that of a plain daily file with our centre and extension."""
        file = _file_named(self.root, name)
        return file is not None and name == self.daily_path(file.layout.kind, file.day).name

    def files_named(self, names: Iterable[str]) -> list[DailyFile]:
        """Those of the names that are a daily file's, and stand for a file."""
        return _named(listing_of(self.root), names)

    def own_names(self, kind: FrameKind) -> Iterator[str]:
        """Those that look like our plain daily files', the latest day first. None is parsed."""
        start, end = f"{daily_name_start(kind)}{self.centre}_", f"_{self.extension}.bin" if self.extension else ".bin"
        names = reversed(listing_of(self.root).starting_with(start))
        return (name for name in names if name[len(start) + _DAY_DIGITS :] == end)

    def names_during(self, listing: Listing, first: date, last: date) -> Iterator[str]:
        for kind in LAYOUTS:
            start = f"{daily_name_start(kind)}{self.centre}_"
            yield from listing.between(*(start + day.isoformat().replace("-", "") for day in (first, last)))
