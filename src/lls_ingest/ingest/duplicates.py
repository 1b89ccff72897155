"""The window of recent frames, in which byte-identical ones are duplicates.

Frames lie in a ring under ever-growing serial numbers. Each hash bucket names its latest frame, and each frame
the one before it in its bucket, so nothing is ever deleted: a chain ends where its serials fall out of the ring.
A match is confirmed byte for byte, so a new frame is never taken for an old one.
"""

from collections.abc import Iterable
from operator import mul
from struct import Struct

import numpy as np
from numpy.typing import NDArray

from lls_ingest.formats.arithmetic import Numbers, count_from, look_up
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STROKE, Integers, Mask, Rows
from lls_ingest.formats.masks import as_mask, filled, indexes_of, is_all, is_any
from lls_ingest.totals import Totals

WINDOW_FRAMES = 250_000
_WIDTH = STROKE.size
_BUCKET_BITS = 20
_STEP_BITS = 12
"""Together 32, since 32-bit keys sort fastest."""
# Unpredictable, so that no sender can choose frames that share a bucket.
_WEIGHTS = np.random.default_rng().integers(2**64, size=_WIDTH // 4, dtype=np.uint64)
_WORD = np.dtype("<u4")
_WORDS = Struct(f"<{_WIDTH // 4}I")
_BUCKET_SHIFT = 63 - _BUCKET_BITS
_NO_PAIRS = np.empty((0, 2), np.int64)
_Hashes = NDArray[np.uint64]


def frame_hashes(rows: Rows, weights: NDArray[np.uint64]) -> _Hashes:
    """Best in the highest bits."""
    hashes: _Hashes = _widened(rows).view(_WORD) @ weights
    return hashes


def _window_hashes(rows: Rows) -> Numbers:
    """The highest 63 bits of `frame_hashes`, since only signed numbers can index an array."""
    if len(rows) == 1:
        return sum(map(mul, _WORDS.unpack(rows.tobytes().ljust(_WIDTH, b"\0")), _WEIGHTS.data)) % 2**64 >> 1
    return (frame_hashes(rows, _WEIGHTS) >> np.uint64(1)).view(np.int64)


def _widened(rows: Rows) -> Rows:
    if rows.shape[1] == _WIDTH:
        return np.ascontiguousarray(rows)
    wide = np.zeros((len(rows), _WIDTH), np.uint8)
    wide[:, : rows.shape[1]] = rows
    return wide


class DuplicateFilter:
    def __init__(self, totals: Totals, is_on: bool = True) -> None:
        self._totals = totals
        self._window = DuplicateWindow() if is_on else None

    def recall(self, archived: Iterable[Rows]) -> None:
        """Fills the window with frames from before a restart, the oldest first."""
        if self._window:
            self._window.claim_memory()
            for rows in archived:
                self._window.admit(rows)

    def admit(self, frames: Frames, room_bytes: int) -> tuple[Mask, Mask]:
        """Which frames are new, and which of those there is room for. The others stay unknown, for another copy."""
        totals, size = self._totals, frames.layout.size
        most = max(room_bytes, 0) // size
        is_new = self._window.admit(frames.rows, most) if self._window else np.ones(len(frames), bool)
        new = is_new.tobytes().count(1)
        totals.frames_duplicate += len(frames) - new
        totals.bytes_duplicate += (len(frames) - new) * size
        if new <= most:
            return is_new, is_new
        totals.frames_dropped += new - most
        totals.bytes_dropped += (new - most) * size
        return is_new, is_new & (np.cumsum(is_new) <= most)


class DuplicateWindow:
    def __init__(self, size: int = WINDOW_FRAMES) -> None:
        """It knows the latest `size` frames at least. A restart recalls up to twice that, in no exact order."""
        self._capacity = 2 * size + size // 4
        self._step = min(2**_STEP_BITS, size // 4)
        self._ring = np.zeros((self._capacity, _WIDTH), np.uint8)
        self._hashes = np.zeros(self._capacity, np.int64)
        self._earlier = np.zeros(self._capacity, np.int64)
        self._latest = np.zeros(2**_BUCKET_BITS, np.int64)
        self._next_serial = self._capacity + 1  # So that the zeros above are out of the ring.

    def claim_memory(self) -> None:
        """Before any frame. Else the kernel finds the pages during the first storm, and the sockets wait."""
        for table in (self._ring, self._hashes, self._earlier, self._latest):
            table.fill(0)

    def admit(self, rows: Rows, most: int | None = None) -> Mask:
        """Which frames are new. From now on they are known, but for any beyond the first `most` of them."""
        room = len(rows) if most is None else most
        if len(rows) <= self._step:
            return self._admit_step(rows, room)
        are_new = []
        for at in range(0, len(rows), self._step):
            are_new.append(self._admit_step(rows[at : at + self._step], room))
            room = max(0, room - int(np.count_nonzero(are_new[-1])))
        return np.concatenate(are_new)

    def _admit_step(self, rows: Rows, room: int) -> Mask:
        hashes = _window_hashes(rows)
        earlier = look_up(self._latest, hashes >> _BUCKET_SHIFT)
        is_new, sharing = self._not_in_ring(rows, hashes, earlier), _sharing_buckets(hashes)
        if len(sharing):
            is_new = is_new & _is_first_copy(rows, sharing)
        if room >= len(rows) and is_all(is_new):
            self._insert(rows, hashes, earlier, sharing)
        elif len(kept := indexes_of(is_new)[:room]):
            self._insert(rows[kept], hashes[kept], earlier[kept], _sharing_buckets(hashes[kept]))
        return is_new

    def _not_in_ring(self, rows: Rows, hashes: Numbers, serials: Numbers) -> Mask:
        """Walks all chains at once. One that has ended stays at serial 0."""
        is_new, oldest = filled(len(rows), True), self._next_serial - self._capacity
        while is_any(as_mask(is_in_ring := serials >= oldest)):
            slots = serials % self._capacity
            if is_any(alike := as_mask(is_in_ring & (look_up(self._hashes, slots) == hashes))):
                known = self._ring[np.array(slots, ndmin=1)[alike], : rows.shape[1]]
                is_new = is_new.copy()
                is_new[alike] &= (known != rows[alike]).any(axis=1)
            serials = look_up(self._earlier, slots) * is_in_ring
        return is_new

    def _insert(self, rows: Rows, hashes: Numbers, earlier: Numbers, sharing: Integers) -> None:
        """A status frame leaves the end of its slot as it was: its head already differs from any stroke's."""
        buckets, serials = hashes >> _BUCKET_SHIFT, count_from(self._next_serial, len(rows))
        self._latest[buckets] = serials
        if len(sharing):
            earlier[sharing[:, 1]] = serials[sharing[:, 0]]
            np.maximum.at(self._latest, buckets[sharing[:, 1]], serials[sharing[:, 1]])
        first = self._next_serial % self._capacity
        slots = slice(first, stop) if (stop := first + len(rows)) <= self._capacity else serials % self._capacity
        self._ring[slots, : rows.shape[1]], self._hashes[slots], self._earlier[slots] = rows, hashes, earlier
        self._next_serial += len(rows)


def _sharing_buckets(hashes: Numbers) -> Integers:
    """Pairs of indexes: a frame, and the next one in the same bucket."""
    if isinstance(hashes, int):
        return _NO_PAIRS
    buckets = hashes >> _BUCKET_SHIFT
    ordered = np.sort((buckets << _STEP_BITS | np.arange(len(buckets))).astype(np.uint32))
    at = np.flatnonzero((ordered[1:] ^ ordered[:-1]) < 2**_STEP_BITS)
    pairs: Integers = ordered[at[:, None] + (0, 1)].astype(np.int64) & (2**_STEP_BITS - 1)
    return pairs


def _is_first_copy(rows: Rows, sharing: Integers) -> Mask:
    is_first, seen = np.ones(len(rows), bool), set()
    for index in sorted(set(sharing.ravel().tolist())):
        frame = rows[index].tobytes()
        is_first[index] = frame not in seen
        seen.add(frame)
    return is_first
