"""The senders that an allow list has turned away, for the operator to see."""

import time
from collections import OrderedDict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lls_ingest.formats.beijing import timestamp
from lls_ingest.formats.layout import SYNC

MOST_SENDERS = 100
SAMPLE_BYTES = 1024
_MOST_SAMPLES = 256


@dataclass
class Denied:
    host: str
    listener: str
    first_s: float
    last_s: float
    count: int = 0
    """Datagrams or connections."""
    station: str | None = None


class DeniedSenders:
    """At the limit, the sender that was last seen longest ago makes room. One with a known station goes last."""

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._senders: OrderedDict[tuple[str, str], Denied] = OrderedDict()
        self._samples: deque[tuple[Denied, bytes]] = deque(maxlen=_MOST_SAMPLES)

    def note(self, host: str, listener: str, count: int, data: bytes) -> bool:
        """Returns whether another sender had to make room."""
        key, now_s = (host, listener), self._clock()
        if is_full := key not in self._senders and len(self._senders) >= MOST_SENDERS:
            strangers = (other for other, denied in self._senders.items() if not denied.station)
            del self._senders[next(strangers, next(iter(self._senders)))]
        denied = self._senders.setdefault(key, Denied(host, listener, now_s, now_s))
        denied.last_s, denied.count = now_s, denied.count + count
        self._senders.move_to_end(key)
        if SYNC in (sample := data[:SAMPLE_BYTES]):
            self._samples.append((denied, sample))
        return is_full

    def forget_allowed(self, listener: str, allows: Callable[[str], bool]) -> None:
        for key in [key for key in self._senders if key[1] == listener and allows(key[0])]:
            del self._senders[key]

    def take_samples(self) -> list[tuple[Denied, bytes]]:
        """The latest bytes that may hold a frame. They are only ever looked at for a position."""
        samples = list(self._samples)
        self._samples.clear()
        return samples

    def describe(self) -> list[dict[str, Any]]:
        """The newest first."""
        return [
            {
                "host": each.host,
                "listener": each.listener,
                "first": timestamp(each.first_s),
                "last": timestamp(each.last_s),
                "count": each.count,
                "station": each.station,
            }
            for each in reversed(self._senders.values())
        ]
