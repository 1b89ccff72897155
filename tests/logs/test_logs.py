import os

from structlog.testing import capture_logs

from lls_ingest.logs.output import LogOutput
from lls_ingest.logs.throttle import Throttle
from tests.support.waiting import wait_until


def test_repeats_are_counted_into_the_next_minutes_line():
    times = iter([0, 1, 2, 59, 60])
    throttle = Throttle(lambda: next(times))
    with capture_logs() as log:
        for key in "aabaa":
            throttle.warning("fault", key, key=key)
    assert [(event["key"], event["suppressed"]) for event in log] == [("a", 0), ("b", 0), ("a", 2)]


def test_lines_that_nobody_reads_are_bounded_and_counted():
    read_end, write_end = os.pipe()
    output = LogOutput(write_end)
    for _ in range(30_000):
        output.msg("x" * 100)
    assert output.lines_dropped > 19_000
    os.close(read_end)
    wait_until(lambda: output.lines_dropped > 29_000)
    output.close()
    os.close(write_end)
