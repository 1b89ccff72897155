"""The `[health]` section."""

import math
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from lls_ingest.messages import Message
from lls_ingest.settings.address import Address
from lls_ingest.settings.fields import AddressOrOff, Seconds, Section

if TYPE_CHECKING:
    from lls_ingest.stations.rules import HealthRules


class Range(Section):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.bounds[0] > self.bounds[1]:
            raise ValueError(Message("min is above max: swap them"))
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return -math.inf if self.min is None else self.min, math.inf if self.max is None else self.max


class ValueLimits(Section):
    dop: Range = Range(max=10)
    crystal_offset_hz: Range = Range()
    clock_stability_ns: Range = Range()
    board_temperature_c: Range = Range(min=-40, max=85)
    power_temperature_c: Range = Range(min=-40, max=85)
    board_voltage_v: Range = Range()
    power_voltage_v: Range = Range()


class Health(Section):
    interval_s: Seconds = Field(60, ge=0.05)
    http: AddressOrOff = Address.parse("127.0.0.1:18480")
    status_period_s: Seconds = Field(30, ge=0.1, le=86_400)
    max_clock_offset_s: Seconds = 60
    max_reject_share: float = Field(0.2, ge=0, le=1)
    limits: ValueLimits = ValueLimits()

    def rules(self) -> "HealthRules":
        from lls_ingest.stations.rules import HealthRules  # Here, so that reading settings needs no NumPy.

        limits = {name: limit.bounds for name, limit in self.limits}
        return HealthRules(self.status_period_s, self.max_clock_offset_s, self.max_reject_share, limits)
