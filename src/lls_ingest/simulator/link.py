"""What a bad link does to frames."""

import random
from collections import Counter

HEARTBEAT = b"HEARTBEAT\r\n"
_HARMLESS = ("heartbeat", "duplicate", "split")
_FATAL = ("cut", "damaged", "lost")


class Link:
    def __init__(self, fault_rate: float, seed: int) -> None:
        self.frames = 0
        self.faults: Counter[str] = Counter()
        self._fault_rate = fault_rate
        self._rng = random.Random(seed)

    @property
    def intact_frames(self) -> int:
        """How many different frames a receiver should end up with."""
        return self.frames - sum(self.faults[fault] for fault in _FATAL)

    def carry(self, frame: bytes) -> list[bytes]:
        """The writes in which the frame comes out at the other end."""
        self.frames += 1
        if self._rng.random() >= self._fault_rate:
            return [frame]
        fault, at = self._rng.choice(_HARMLESS + _FATAL), self._rng.randrange(1, len(frame))
        self.faults[fault] += 1
        flipped = frame[at] ^ 1 << self._rng.randrange(8)
        return {
            "heartbeat": [HEARTBEAT, frame],
            "duplicate": [frame, frame],
            "split": [frame[:at], frame[at:]],
            "cut": [frame[:at]],
            "damaged": [frame[:at] + bytes([flipped]) + frame[at + 1 :]],
            "lost": [],
        }[fault]
