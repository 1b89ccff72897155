"""A random sample of bounded size, in which a station with few strokes keeps them all."""

import numpy as np
from numpy.typing import NDArray

from lls_ingest.quality.model import Floats, Ints

Rows = NDArray[np.void]


class Sample:
    """Keeps, for each station, the `quota` rows with the lowest `draw` that name it in `stations`. -1 names nobody."""

    def __init__(self, dtype: np.dtype[np.void], stations: int, quota: int) -> None:
        self._quota = quota
        self._parts: list[Rows] = [np.empty(0, dtype)]
        self._limits = np.append(np.full(stations, np.inf), -np.inf)
        self._added = 0

    def wants(self, stations: Ints, draws: Floats) -> NDArray[np.bool_]:
        return draws <= self._limits[stations]

    def add(self, rows: Rows) -> None:
        self._parts.append(rows[self.wants(rows["stations"], rows["draw"][:, None]).any(axis=1)])
        self._added += len(self._parts[-1])
        if self._added > max(len(self._parts[0]), 10_000):
            self.rows()

    def rows(self) -> Rows:
        rows = np.concatenate(self._parts)
        rows = rows[np.argsort(rows["draw"])]
        row, column = np.nonzero(rows["stations"] >= 0)
        stations = rows["stations"][row, column]
        by_station = row[np.argsort(stations, kind="stable")]
        counts = np.bincount(stations, minlength=len(self._limits))
        full = np.flatnonzero(counts >= self._quota)
        self._limits[full] = rows["draw"][by_station[(np.cumsum(counts) - counts)[full] + self._quota - 1]]
        self._parts = [rows[self.wants(rows["stations"], rows["draw"][:, None]).any(axis=1)]]
        self._added = 0
        return self._parts[0]
