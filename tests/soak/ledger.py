"""What was sent and what each archive holds, by serial number: a few bytes a frame, and no frame is kept."""

from collections import Counter
from datetime import timedelta

import numpy as np

from tests.support import wire

SIZE = 88
DAYS = 6
"""A frame is of the soak's first day, or up to one less than this many days older."""
MAY_BE_LOST, MUST_ARRIVE, REJECTED, RECOVERABLE = range(4)
_SUBSECOND, _SERIAL = slice(15, 22), slice(66, 76)
_BLOCK_FRAMES = 2**16


def _digits(numbers, place):
    return numbers[:, None] // 10 ** np.arange(place.stop - place.start)[::-1] % 10 + ord("0")


def _with_room(array, length):
    return array if length <= len(array) else np.pad(array, (0, max(length - len(array), len(array) // 4)))


class Ledger:
    """Gives out serial numbers, and can build each one's frame again."""

    def __init__(self, now):
        self.count = 0
        strokes = [wire.stroke(0, now - timedelta(days=days)) for days in range(DAYS)]
        self._templates = np.frombuffer(b"".join(strokes), np.uint8).reshape(-1, SIZE)
        self._fates, self._days_old, self._is_spoilt = np.zeros(0, np.uint8), np.zeros(0, np.uint8), np.zeros(0, bool)

    @property
    def fates(self):
        return self._fates[: self.count]

    def issue(self, fates, days_old=0):
        """A new frame for each fate. Those to be rejected have a wrong checksum."""
        serials = np.arange(self.count, self.count + len(fates))
        self.count += len(fates)
        self._fates, self._days_old, self._is_spoilt = (
            _with_room(each, self.count) for each in (self._fates, self._days_old, self._is_spoilt)
        )
        self._fates[serials], self._days_old[serials] = fates, days_old
        self._is_spoilt[serials] = self._fates[serials] == REJECTED
        return self._rows(serials)

    def serials_of(self, rows):
        """After checking that each row is, byte for byte, a frame that was issued."""
        serials = (rows[:, _SERIAL].astype(np.int64) - ord("0")) @ 10 ** np.arange(10)[::-1]
        is_foreign = (rows != self._rows(serials.clip(0, self.count - 1))).any(axis=1)
        assert not is_foreign.any(), f"nobody sent {rows[is_foreign][0].tobytes().hex()}"
        return serials

    def _rows(self, serials):
        rows = self._templates[self._days_old[serials]]
        rows[:, 3] = serials % 256
        for place in (_SUBSECOND, _SERIAL):
            rows[:, place] = _digits(serials, place)
        rows[:, -2] = rows[:, :-2].sum(axis=1, dtype=np.uint8) ^ self._is_spoilt[serials] * 0x5A
        return rows


class Tally:
    """Which frames an archive holds. Each reading takes only what was appended since the last."""

    def __init__(self, ledger, folder):
        self._ledger, self._folder = ledger, folder
        self.start_again()

    def start_again(self):
        """For when files have been replaced."""
        self._held, self._offsets = np.zeros(0, bool), Counter()

    def read_on(self):
        """A flag for each serial number. Fails on a frame that is there twice, or that nobody sent."""
        self._held = _with_room(self._held, self._ledger.count)
        for path in sorted(self._folder.glob("*.bin")):
            with path.open("rb") as file:
                file.seek(self._offsets[path.name])
                while len(block := file.read(_BLOCK_FRAMES * SIZE)) >= SIZE:
                    rows = np.frombuffer(block, np.uint8, len(block) // SIZE * SIZE).reshape(-1, SIZE)
                    serials, copies = np.unique(self._ledger.serials_of(rows), return_counts=True)
                    doubled = serials[copies + self._held[serials] > 1]
                    assert not len(doubled), f"{path} repeats {len(doubled)} frames: {doubled}"
                    self._held[serials] = True
                    self._offsets[path.name] = file.seek(self._offsets[path.name] + rows.size)
        return self._held[: self._ledger.count]

    def unread_bytes(self):
        return sum(path.stat().st_size for path in self._folder.glob("*.bin")) - self._offsets.total()
