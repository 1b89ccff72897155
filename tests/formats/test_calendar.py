from contextlib import suppress
from datetime import datetime
from itertools import product

import numpy as np

from lls_ingest.formats.beijing import BEIJING, day_number
from lls_ingest.formats.times import calendar


def expected(year, month, day, hour, minute, second):
    with suppress(ValueError):
        unix_s = datetime(year, month, day, hour, minute, second - (second == 60), tzinfo=BEIJING).timestamp()
        return (day_number(unix_s), unix_s) if 2000 <= year <= 2099 else None


def test_calendar_agrees_with_pythons_at_every_fields_edges():
    years = (0, 26, 1999, 2000, 2026, 2028, 2099, 2100, 2101, 65535)
    dates = product(years, (*range(14), 255), (0, 1, 28, 29, 30, 31, 32, 255))
    clocks = [(0, 0, 0), (23, 59, 59), (23, 59, 60), (24, 0, 0), (0, 60, 0), (0, 0, 61), (255, 255, 255)]
    times = [(*date, *clock) for date, clock in product(dates, clocks)]
    year, *fields = np.array(times).T
    read = calendar(year.astype(np.uint16), *(field.astype(np.uint8) for field in fields))
    results = [(day, unix_s) if is_real else None for day, unix_s, is_real in zip(*read, strict=True)]
    assert results == [expected(*time) for time in times]
