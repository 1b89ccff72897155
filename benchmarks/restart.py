"""`systemctl restart` under the real systemd, in a container. It installs from `wheels/`."""

import os
import shutil
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.measures import REPEATS, Table
from tests.support.process import ROOT
from tests.system.host import Machine
from tests.system.restart import connect_amid_frames, finish_frames
from tests.system.root import boot, bootstrap


def restart() -> Table:
    if os.geteuid() or not all(map(shutil.which, ("debootstrap", "systemd-nspawn"))) or not (ROOT / "wheels").exists():
        yield ("Left out: it needs root, debootstrap, systemd-nspawn and `make wheels`",)
        return
    yield "Connections", "Seconds for `systemctl restart`"
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, range(os.cpu_count()))  # The container inherits this.
    try:
        with bootstrap(Path(tempfile.mkdtemp(prefix="lls-bench-"))) as debian, boot(debian) as booted:
            for count in (500, 5000, 16_000):
                with Machine(*booted) as machine:
                    times_s = _restart_times_s(machine, count)
                yield f"{count:,}", f"{statistics.median(times_s):.1f} ({min(times_s):.1f} to {max(times_s):.1f})"
    finally:
        os.sched_setaffinity(0, cores)


def _restart_times_s(machine: Machine, count: int) -> list[float]:
    machine.run("systemctl", "stop", "lls-ingest.socket", "lls-ingest")
    machine.run("sh", "-c", "rm -rf /var/lib/lls-ingest/*")
    machine.run("systemctl", "start", "lls-ingest")
    links, frames = connect_amid_frames(machine, count)
    times_s = []
    for _ in range(REPEATS):
        began = time.monotonic()
        machine.run("systemctl", "restart", "lls-ingest")
        times_s.append(time.monotonic() - began)
    finish_frames(machine, links, frames)
    return times_s
