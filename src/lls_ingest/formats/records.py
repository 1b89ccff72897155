"""The public record types: one frame as plain, checked values. `None` is a missing value."""

from datetime import datetime
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from lls_ingest.formats.beijing import BEIJING
from lls_ingest.formats.codes import MISSING_TEXT, FrameKind, StrokeType, WorkStatus
from lls_ingest.formats.digits import TICKS_PER_S
from lls_ingest.formats.frames import FIRST_YEAR, LAST_YEAR

_TICKS_PER_US = 10


def _in_beijing(time: datetime) -> datetime:
    time = time.astimezone(BEIJING)
    if not FIRST_YEAR <= time.year <= LAST_YEAR:
        raise ValueError(f"the year must be {FIRST_YEAR} to {LAST_YEAR}")
    return time


_Int32 = Annotated[int, Field(ge=-(2**31), lt=2**31)]


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", ser_json_bytes="hex", val_json_bytes="hex")

    kind: ClassVar[FrameKind]

    time: Annotated[AwareDatetime, AfterValidator(_in_beijing)]
    """Beijing time. A `datetime` cannot hold second 60: it is second 59 with `leap_second` set."""
    leap_second: bool = False
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    unreadable: bool = False
    """The frame's sub-second or work status fits no encoding that we know, so it is `None` here."""

    @model_validator(mode="after")
    def _check_leap_second(self) -> Self:
        if self.leap_second and self.time.second != 59:
            raise ValueError("with leap_second, time must be at second 59")
        return self

    @property
    def time_iso(self) -> str:
        """ISO 8601 with `+08:00`, exactly as the frame says: second 60, and a stroke's seven decimals."""
        second = self.time.second + self.leap_second
        return f"{self.time:%Y-%m-%dT%H:%M}:{second:02}{self._decimals()}+08:00"

    def _decimals(self) -> str:
        return ""


class Status(_Record):
    """A status frame (设备状态数据, table A.2). It has whole seconds only."""

    kind = FrameKind.STATUS

    work_status: WorkStatus | None = None
    dop: float | None = None
    crystal_offset_hz: float | None = None
    board_temperature_c: float | None = None
    power_temperature_c: float | None = None
    board_voltage_v: float | None = None
    power_voltage_v: float | None = None
    clock_stability_ns: float | None = None
    threshold: float | None = None
    noise: float | None = None
    ad_slope: float | None = None
    ad_error: float | None = None
    reserved: Annotated[bytes, Field(min_length=16, max_length=16)] = MISSING_TEXT * 16


class Stroke(_Record):
    """A stroke frame (回击数据, table A.3).

    `time` holds six decimals and `subsecond_100ns` all seven. Give either one, or both if they agree.
    """

    kind = FrameKind.STROKE

    subsecond_100ns: Annotated[int, Field(ge=0, lt=TICKS_PER_S)] | None = None
    number: Annotated[int, Field(ge=0, le=255)] = 0
    stroke_type: StrokeType | None = None
    north_south_peak_v: float | None = None
    east_west_peak_v: float | None = None
    electric_peak_v: float | None = None
    steepest_magnetic_v: float | None = None
    steepest_time_100ns: _Int32 | None = None
    peak_time_100ns: _Int32 | None = None
    zero_crossing_time_100ns: _Int32 | None = None
    reserved_1: float | None = None
    reserved_2: float | None = None
    reserved: Annotated[bytes, Field(min_length=20, max_length=20)] = MISSING_TEXT * 20

    @model_validator(mode="after")
    def _agree_on_subsecond(self) -> Self:
        values: dict[str, Any] = vars(self)  # The model is frozen to everyone but its own validation.
        if "subsecond_100ns" not in self.model_fields_set:
            values["subsecond_100ns"] = self.time.microsecond * _TICKS_PER_US
            return self
        microsecond = (self.subsecond_100ns or 0) // _TICKS_PER_US
        if self.time.microsecond not in (0, microsecond):
            raise ValueError("time and subsecond_100ns disagree: give time in whole seconds")
        values["time"] = self.time.replace(microsecond=microsecond)
        return self

    def _decimals(self) -> str:
        return "" if self.subsecond_100ns is None else f".{self.subsecond_100ns:07}"


Record = Status | Stroke
