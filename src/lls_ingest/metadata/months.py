"""Finds a station's monthly files. Only the names of the months that are asked for are parsed."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from itertools import chain, groupby
from pathlib import Path

from lls_ingest.formats.filenames import METADATA_NAME_START, MetadataFileName
from lls_ingest.storage.listing import Listing

Months = Iterator[tuple[int, list[Path]]]
"""Month numbers with their files. Other programs' extensions can give a month several."""


def month_number(day: date) -> int:
    return day.year * 12 + day.month - 1


class StationFiles:
    def __init__(self, listing: Listing, station: str) -> None:
        self._folder, self._start = listing.folder, f"{METADATA_NAME_START}{station}_"
        self._names = listing.starting_with(self._start)

    def months(self) -> Months:
        """The earliest first."""
        return self._by_month(self._names)

    def months_from(self, month: int) -> Months:
        """That month and those before it, backwards, and then the later ones."""
        stop = bisect_left(self._names, f"{self._start}{month // 12:04}{month % 12 + 2:02}")
        return self._by_month(chain(reversed(self._names[:stop]), self._names[stop:]))

    def _by_month(self, names: Iterable[str]) -> Months:
        for _, group in groupby(names, lambda name: name[: len(self._start) + len("YYYYMM")]):
            paths = []
            for name in sorted(group):
                with suppress(ValueError):
                    parsed = MetadataFileName.parse(name)
                    paths.append(self._folder / name)
            if paths:
                yield month_number(date(parsed.year, parsed.month, 1)), paths
