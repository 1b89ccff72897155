"""The daemon through midnights, on a clock that the test sets."""

from datetime import datetime, timedelta

import pytest

from tests.support import wire
from tests.support.in_process import running

LAST_SECOND = datetime(2026, 12, 31, 23, 59, 59, tzinfo=wire.BEIJING)
NEW_YEAR = LAST_SECOND + timedelta(seconds=1)
OLD, NEW = wire.flash_file(LAST_SECOND), wire.flash_file(NEW_YEAR)


@pytest.mark.parametrize("day_by", ["observation", "arrival"])
async def test_last_second_of_the_year_arriving_after_midnight(tmp_path, day_by):
    early, late, first = (
        wire.stroke(1, LAST_SECOND),
        wire.stroke(9999999, LAST_SECOND),
        wire.stroke(0, NEW_YEAR),
    )
    async with running(tmp_path, LAST_SECOND, archive={"day_by": day_by}) as daemon:
        await daemon.deliver(early)
        daemon.time = NEW_YEAR
        await daemon.deliver(first, late, early)
    by_observation, by_arrival = {OLD: early + late, NEW: first}, {OLD: early, NEW: first + late}
    assert daemon.files() == (by_observation if day_by == "observation" else by_arrival)


async def test_day_of_silence_leaves_no_file(tmp_path):
    async with running(tmp_path, LAST_SECOND) as daemon:
        await daemon.deliver(wire.stroke(1, LAST_SECOND))
        daemon.time = NEW_YEAR
        await daemon.deliver(b"ping")
        daemon.time += timedelta(days=1)
        await daemon.deliver(wire.stroke(2, daemon.time))
    assert list(daemon.files()) == [OLD, "UPAR-LLS-FlashData_C_BABJ_20270102.bin"]


async def test_date_1024_weeks_back_goes_to_the_arrival_day_with_a_warning(tmp_path):
    frame = wire.stroke(1, NEW_YEAR - timedelta(weeks=1024))
    async with running(tmp_path, NEW_YEAR) as daemon:
        await daemon.deliver(frame)
    assert daemon.files() == {NEW: frame}
    (warning,) = daemon.events("clock_warning")
    assert (warning["frame_time"], warning["longitude"]) == ("2007-05-18T00:00:00.0000001+08:00", 114.0513)
