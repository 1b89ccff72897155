import os
import socket
from contextlib import suppress

import pytest

from lls_ingest.archive.recent import RecentFrames
from lls_ingest.transport.tcp import Connections
from tests.support import wire
from tests.support.in_process import running
from tests.support.process import free_port
from tests.support.waiting import PATIENCE_S, until, wait_until

NOW = wire.now()


@pytest.mark.parametrize("reader", ["never reads", "has gone", "never was"])
def test_log_that_nobody_reads_does_not_stop_ingest(daemon, reader):
    address = ("127.0.0.1", free_port())
    daemon.configure(listen=[{"address": f"127.0.0.1:{address[1]}"}])
    read_end, write_end = os.pipe2(os.O_NONBLOCK)
    with suppress(BlockingIOError):
        while True:
            os.write(write_end, bytes(4096))
    os.set_blocking(write_end, True)
    daemon.spawn(stderr=write_end, prefix=["sh", "-c", 'exec "$@" 2>&-', "sh"] if reader == "never was" else [])
    os.close(write_end)
    if reader == "has gone":
        os.close(read_end)
    else:
        daemon.callback(os.close, read_end)

    frame = wire.stroke(1, NOW)
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        wait_until(lambda: udp.sendto(b"noise" + frame, address) and daemon.archived())
    daemon.process.terminate()
    assert (daemon.process.wait(PATIENCE_S), daemon.archived()) == (0, frame)


@pytest.mark.parametrize(("owner", "method"), [(Connections, "close_idle"), (RecentFrames, "before_append")])
async def test_task_or_writer_that_dies_stops_the_daemon_after_writing(tmp_path, monkeypatch, owner, method):
    def die(*_):
        monkeypatch.undo()
        raise ZeroDivisionError

    async with running(tmp_path, NOW, status=1) as daemon:
        monkeypatch.setattr(owner, method, die)
        daemon.udp().send(wire.stroke(1, NOW))
        await until(daemon.task.done)
    assert isinstance(daemon.events("task_failed")[0]["exc_info"], ZeroDivisionError)
    assert daemon.archived() == wire.stroke(1, NOW)
