"""A day's frames, whatever they are stored as: plain, compressed, or compressed with a file of late frames."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from pathlib import Path

from lls_ingest.archive.directory import COMPRESSED_SUFFIXES, ArchiveDirectory, DailyFile
from lls_ingest.archive.reading.frame_set import FrameSet
from lls_ingest.archive.reading.reader import Advance, read_batches
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.codes import FrameKind
from lls_ingest.formats.filenames import METADATA_NAME_START, daily_name_start
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS
from lls_ingest.storage.listing import listing_of
from lls_ingest.storage.opening import open_input
from lls_ingest.storage.unpacking import UnreadableError

_CENTRE_AND_DAY = re.compile("_C_[A-Z0-9]{4}_[0-9]{8}")
Warn = Callable[[str], object]
"""Is told of all that is passed over, with the file's name."""


def day_frames(
    directory: ArchiveDirectory, kind: FrameKind, day: date, warn: Warn, advance: Advance = lambda _: None
) -> Iterator[Frames]:
    """The frames in the centre's files of that kind and day, under any extension, a block at a time."""
    files = [file for file in directory.files_during(day, day) if file.layout.kind is kind]
    return (frames for frames in frames_in(files, warn, advance) if frames.layout.kind is kind)


def passed_over(directory: ArchiveDirectory, first_day: date, last_day: date) -> list[Path]:
    """Files that may hold those days, and are not read: `NAME.bin.old`, or `july.zip` if a day has no file."""
    stored = directory.files_during(first_day, last_day)
    days = {first_day + timedelta(days=number) for number in range((last_day - first_day).days + 1)}
    marks, lacks_a_day = {f"_C_{directory.centre}_{day:%Y%m%d}" for day in days}, days - {file.day for file in stored}
    listing, starts = listing_of(directory.root), [f"{daily_name_start(kind)}{directory.centre}_" for kind in LAYOUTS]
    names = {*listing.outside(METADATA_NAME_START, *starts), *directory.names_during(listing, first_day, last_day)}
    return [
        directory.root / name
        for name in sorted(names - {file.path.name for file in stored})
        if not name.startswith(".")
        and (
            marks.intersection(_CENTRE_AND_DAY.findall(name))
            or (lacks_a_day and name.lower().endswith(COMPRESSED_SUFFIXES) and not name.startswith("UPAR-LLS-"))
        )
    ]


def frames_in(files: Iterable[DailyFile], warn: Warn, advance: Advance = lambda _: None) -> Iterator[Frames]:
    """Files that stand for the same daily file give their union: what one has given, the next does not repeat."""
    by_name = defaultdict(list)
    for file in files:
        by_name[file.plain_path].append(file.path)
    for paths in by_name.values():
        paths.sort(key=lambda path: path.stat().st_size)  # The last one need not be remembered.
        earlier: list[FrameSet] = []
        for path in paths:
            given = FrameSet()
            for frames in _frames_at(path, warn, advance):
                for each in earlier:
                    frames = frames.where(~each.has(frames.rows))
                if path != paths[-1]:
                    given.add(frames.rows)
                yield frames
            earlier.append(given)


def _frames_at(path: Path, warn: Warn, advance: Advance) -> Iterator[Frames]:
    damaged = 0
    try:
        with open_input(path) as file:
            for batch in read_batches(file, NO_CHECKSUM, advance, warns=True):
                damaged += sum(len(piece.raw) for piece in batch.rejected)
                yield from (found.frames for found in batch.found)
    except UnreadableError as error:
        warn(str(error))
    if damaged:
        warn(f"{path}: {damaged:,} damaged bytes were passed over")
