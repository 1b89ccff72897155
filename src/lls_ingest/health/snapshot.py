"""What the daemon publishes of itself, once a second, for the HTTP thread to read."""

import json
import math
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

from lls_ingest.audit.standing import QualityStatus
from lls_ingest.formats.beijing import timestamp
from lls_ingest.maintenance.windows import Window
from lls_ingest.settings.model import Settings
from lls_ingest.stations.describe import describe_stations
from lls_ingest.stations.host_clock import ClockVerdict
from lls_ingest.stations.monitor import Picture
from lls_ingest.totals import Totals

RATE_STEP_S = 5
VERSION = version("lls-ingest")
_STALE_S = 10.0


@dataclass(frozen=True)
class Snapshot:
    now_s: float
    steady_s: float
    settings: Settings
    problem: str | None
    totals: Totals
    rates: list[tuple[int, float]]
    """Frames archived per second, for each step of the last hour."""
    picture: Picture
    checksums: list[list[str]]
    """Each station's rules."""
    host_clock: ClockVerdict
    maintenance: Mapping[str, Window]
    """The stations that are under maintenance now, by id."""
    denied: list[dict[str, Any]]
    quality: QualityStatus

    def why_not_storing(self) -> str | None:
        return "the event loop does not answer" if time.monotonic() - self.steady_s > _STALE_S else self.problem

    @cached_property
    def stations_json(self) -> str:
        stations = describe_stations(self.picture, list(range(len(self.picture.stations))))
        for station, rules in zip(stations, self.checksums, strict=True):
            has_checksum = not all(rule == "none" or rule.startswith("constant:") for rule in rules)
            station |= {"checksum": rules, "has_checksum": has_checksum}
            window = self.maintenance.get(station["id"])
            station["maintenance"] = window and window.described()
            station["quality"] = self.quality.of_station(station["id"])
        return json.dumps(stations, ensure_ascii=False, separators=(",", ":"))

    def status(self) -> dict[str, Any]:
        problem, rules = self.why_not_storing(), self.settings.health.rules()
        return {
            "time": timestamp(self.now_s),
            "version": VERSION,
            "centre": self.settings.centre,
            "storing": problem is None,
            "problem": problem,
            "host_clock_offset_s": self.picture.host_clock_offset_s,
            "host_clock_behind_s": self.host_clock.behind_s,
            "host_clock_step_s": self.host_clock.step_s,
            "status_period_s": rules.status_period_s,
            "limits": {
                name: [bound if math.isfinite(bound) else None for bound in bounds]
                for name, bounds in rules.limits.items()
            },
            "denied": self.denied,
            "quality": self.quality.described(),
            "totals": asdict(self.totals),
            "rates": self.rates,
        }
