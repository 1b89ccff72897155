"""Runs a program at the lowest priority, with none of the daemon's sockets, secrets or variables from systemd."""

import asyncio
import os
import resource
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from lls_ingest.background.threads import in_thread

MEMORY_BYTES = 2 * 2**30
_PASSED_ON = ("PYTHON", "LD_LIBRARY_PATH", "HOME", "TMPDIR", "LANG", "LC_")
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
_OUTPUT_BYTES = 4096
_LONGEST_ERROR = 200


class LowPriorityRunner:
    def __init__(self, command: Sequence[str], patience_s: float) -> None:
        self._command, self._patience_s = command, patience_s
        self._process: subprocess.Popen[bytes] | None = None

    async def run(self, line: str) -> str | None:
        """Gives the program one line, and returns what went wrong. Cancelling kills it, and does not wait."""
        if self._process and self._process.poll() is None:
            return "the process before has not ended"  # It hangs on a disk, and so would the next.
        try:
            process = self._process = await in_thread(self._start)
        except OSError as error:
            return f"cannot start: {error.strerror}"
        try:
            async with asyncio.timeout(self._patience_s):
                return await in_thread(partial(_attend, process, line))
        except TimeoutError:
            return f"killed after {self._patience_s:g} s"
        finally:
            process.kill()

    def _start(self) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={name: value for name, value in os.environ.items() if name.startswith(_PASSED_ON)} | _ONE_THREAD,
            process_group=0,  # Out of reach of Ctrl-C. In a session of its own, its niceness might not count.
        )


def _attend(process: subprocess.Popen[bytes], line: str) -> str | None:
    assert process.stdin
    assert process.stdout
    output = b""
    _lower(process.pid)
    with suppress(BrokenPipeError):  # Its output says why it has ended.
        process.stdin.write(f"{line}\n".encode())
        process.stdin.flush()
    while piece := os.read(process.stdout.fileno(), _OUTPUT_BYTES):
        output = (output + piece)[-_OUTPUT_BYTES:]
    status = process.wait()
    with suppress(BrokenPipeError), process.stdout:
        process.stdin.close()
    if status < 0:
        return f"ended by signal {-status}" + ", perhaps for lack of memory" * (status == -signal.SIGKILL)
    last_line = output.decode(errors="replace").strip().rpartition("\n")[2]
    return (last_line[:_LONGEST_ERROR] or f"exit status {status}") if status else None


def _lower(pid: int) -> None:
    """Linux takes the I/O priority from the niceness. A sandbox may forbid any of the steps.

    Not the idle classes: on a busy host such a process could hold up the disk's journal, or a restart by dying slowly.
    """
    for step in (
        partial(os.setpriority, os.PRIO_PROCESS, pid, 19),
        partial(os.sched_setscheduler, pid, os.SCHED_BATCH, os.sched_param(0)),
        partial(resource.prlimit, pid, resource.RLIMIT_DATA, (MEMORY_BYTES, MEMORY_BYTES)),
        partial(Path(f"/proc/{pid}/oom_score_adj").write_text, "1000"),
    ):
        with suppress(OSError):
            step()
