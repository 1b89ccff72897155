from datetime import timedelta

from tests.support import wire
from tests.support.in_process import running
from tests.support.process import run
from tests.support.waiting import until


async def test_daemon_closes_the_day_and_verify_agrees(tmp_path):
    async with running(tmp_path, wire.NOON) as daemon:
        await daemon.deliver(wire.stroke(1), wire.status())
        daemon.time += timedelta(hours=12, minutes=10)
        (closed,) = await until(lambda: daemon.events("day_closed"))
        await daemon.deliver(wire.stroke(2))
        await until(lambda: len(daemon.events("day_closed")) == 2)
    assert (closed["day"], len(closed["files"])) == ("2026-07-01", 2)
    assert run("verify", tmp_path).stdout == "Files: 2. Frames: 3. Manifests: 2. Faults: 0.\n"
