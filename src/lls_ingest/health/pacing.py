"""When the stations are next judged. That costs the same for one frame as for a thousand, so routine frames wait."""

from lls_ingest.ingest.framer import Sender
from lls_ingest.stations.monitor import Picture
from lls_ingest.stations.rules import HealthRules
from lls_ingest.stations.states import SILENT

_LONGEST_REST_S = 4.5
"""Asked each second, so every fifth time. Silence takes 90 s to find, and must be on the phone within 120 s."""
_RESTS_PER_PERIOD = 6
_REMEMBERED_SENDERS = 2**16


class Pacing:
    def __init__(self) -> None:
        self._due_s = 0.0
        self._senders: set[Sender] = set()

    def is_due(self, steady_s: float) -> bool:
        return steady_s >= self._due_s

    def hurry(self) -> None:
        self._due_s = 0.0

    def note(self, senders: list[Sender]) -> None:
        """Whoever has just connected a sensor is watching for it."""
        if not self._senders.issuperset(senders):
            if len(self._senders) >= _REMEMBERED_SENDERS:
                self._senders.clear()
            self._senders.update(senders)
            self.hurry()

    def rest(self, picture: Picture, rules: HealthRules, steady_s: float) -> None:
        """Never beyond the moment at which a station would fall silent."""
        rest_s = min(_LONGEST_REST_S, rules.status_period_s / _RESTS_PER_PERIOD)
        least_recent_s = picture.rows["heard_s"].min(where=picture.states != SILENT, initial=steady_s)
        self._due_s = min(steady_s + rest_s, least_recent_s + rules.silent_s)
