import threading

import pytest

from lls_ingest.background.threads import start_thread
from tests.support.waiting import PATIENCE_S


def test_work_never_waits_for_work_that_hangs():
    release = threading.Event()
    hanging = [start_thread("hanging", lambda: release.wait(2 * PATIENCE_S)) for _ in range(20)]
    try:
        assert start_thread("quick", lambda: threading.current_thread().name).result(PATIENCE_S) == "quick"
        assert not any(each.done() for each in hanging)
    finally:
        release.set()


def test_threads_are_used_again_also_after_a_failure():
    threads = set()
    for _ in range(200):
        threads.add(start_thread("work", threading.current_thread).result(PATIENCE_S))
        with pytest.raises(ZeroDivisionError):
            start_thread("work", lambda: 1 / 0).result(PATIENCE_S)
    assert len(threads) < 100
