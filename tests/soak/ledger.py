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
_BLOCK_FRAMES = 2**13
_FIVE_DIGITS = (np.arange(10**5)[:, None] // 10 ** np.arange(5)[::-1] % 10 + ord("0")).astype(np.uint8)


def _ten_digits(numbers):
    return _FIVE_DIGITS.take(np.stack(np.divmod(numbers, 10**5), axis=1), axis=0).reshape(-1, 10)


def _with_room(array, length):
    return array if length <= len(array) else np.pad(array, (0, max(length - len(array), len(array) // 4)))


class Ledger:
    """Gives out serial numbers, and can build each one's frame again."""

    def __init__(self, now):
        self.count = 0
        self.days = [now - timedelta(days=days_old) for days_old in range(DAYS)]
        strokes = [wire.stroke(0, day) for day in self.days]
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
        serials = np.einsum("ij,j->i", rows[:, _SERIAL] & 0xF, 10 ** np.arange(10)[::-1])
        issued = self._rows(serials.clip(0, self.count - 1))
        if rows.tobytes() != issued.tobytes():
            raise AssertionError(f"nobody sent {rows[(rows != issued).any(axis=1)][0].tobytes().hex()}")
        return serials

    def _rows(self, serials):
        rows, digits = self._templates.take(self._days_old[serials], axis=0), _ten_digits(serials)
        rows[:, 3], rows[:, _SUBSECOND], rows[:, _SERIAL] = serials.astype(np.uint8), digits[:, -7:], digits
        rows[:, -2] = np.einsum("ij->i", rows[:, :-2]) ^ self._is_spoilt[serials] * np.uint8(0x5A)
        return rows

    def check_account(self, held, counted_as_lost):
        """Returns how many frames are lost, after checking that they could be, and that the receiver counted them."""
        missing = np.flatnonzero(~held & (self.fates == MUST_ARRIVE))
        assert not len(missing), f"{len(missing)} frames are missing: {missing}"
        spoilt = np.flatnonzero(held & (self.fates == REJECTED))
        assert not len(spoilt), f"{len(spoilt)} spoilt frames were archived: {spoilt}"
        lost = np.count_nonzero(~held & (self.fates == MAY_BE_LOST))
        assert lost <= counted_as_lost, f"{lost} frames are lost, and only {counted_as_lost} were counted"
        return lost


class Tally:
    """Which frames an archive holds. Each reading takes only what was appended since the last."""

    def __init__(self, ledger, folder):
        self._ledger, self._folder = ledger, folder
        self._offsets, self._file_numbers = Counter(), {}
        self._file_of = np.zeros(0, np.uint8)
        """For each serial number, the number of the file that holds it, or 0."""

    @property
    def count(self):
        return self._offsets.total() // SIZE

    def held(self):
        """A flag for each serial number."""
        self.read_on()
        return self._file_of[: self._ledger.count] != 0

    def forget(self, *names):
        """These files, or else all, will be read again from their beginning."""
        for name in names or list(self._offsets):
            if self._offsets.pop(name, 0):
                self._file_of[self._file_of == self._file_numbers[name]] = 0

    def read_on(self):
        """Fails on a frame that is there twice, or that nobody sent."""
        self._file_of = _with_room(self._file_of, self._ledger.count)
        for path in sorted(self._folder.glob("*.bin")):
            number = self._file_numbers.setdefault(path.name, len(self._file_numbers) + 1)
            with path.open("rb") as file:
                file.seek(self._offsets[path.name])
                while len(block := file.read(_BLOCK_FRAMES * SIZE)) >= SIZE:
                    rows = np.frombuffer(block, np.uint8, len(block) // SIZE * SIZE).reshape(-1, SIZE)
                    serials = np.sort(self._ledger.serials_of(rows))
                    doubled = serials[(np.diff(serials, prepend=-1) == 0) | (self._file_of[serials] != 0)]
                    assert not len(doubled), f"{path} repeats {len(doubled)} frames: {doubled}"
                    self._file_of[serials] = number
                    self._offsets[path.name] = file.seek(self._offsets[path.name] + rows.size)

    def unread_bytes(self):
        return sum(path.stat().st_size for path in self._folder.glob("*.bin")) - self._offsets.total()

    def check_same(self, other):
        differing = np.flatnonzero(self.held() != other.held())
        assert not len(differing), f"{self._folder} differs in {len(differing)} frames: {differing}"
