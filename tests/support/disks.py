"""Real disk trouble for the real process. Tests skip where they may not cause it."""

import shutil
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.waiting import wait_until


@contextmanager
def mounted(folder, source, *options):
    folder.mkdir()
    if subprocess.run(["mount", *options, source, folder], capture_output=True, check=False).returncode:
        pytest.skip("needs the right to mount a file system")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def strace(daemon, path, injection):
    """Makes the kernel fail or delay the daemon's calls on one file. Yields the path of the trace."""
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    pid, trace = daemon.process.pid, daemon.log.with_name("trace")
    options = [
        "-f",
        "-o",
        trace,
        "-P",
        path,
        f"-etrace={injection.partition(':')[0]}",
        f"-einject={injection}",
    ]

    def is_traced():
        statuses = (task / "status" for task in Path(f"/proc/{pid}/task").iterdir())
        with suppress(FileNotFoundError, ProcessLookupError):  # A thread has just ended, so look again.
            return all("TracerPid:\t0\n" not in status.read_text() for status in statuses)
        return False

    with subprocess.Popen(["strace", "-q", *options, "-p", str(pid)]) as tracer:
        try:
            wait_until(lambda: tracer.poll() is not None or is_traced())
            if tracer.poll() is not None:
                pytest.skip("needs the right to trace a process")
            yield trace
        finally:
            tracer.kill()
