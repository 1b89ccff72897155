import asyncio
import os
import socket
from pathlib import Path

import pytest

from lls_ingest.audit.process import LowPriorityRunner
from tests.support.waiting import PATIENCE_S, until


def shell(script, patience_s=PATIENCE_S):
    return LowPriorityRunner(["/bin/sh", "-c", f"read line; {script}"], patience_s)


async def test_program_runs_low_with_none_of_our_sockets_or_variables_and_dies_when_cancelled(tmp_path, monkeypatch):
    for name in ("NOTIFY_SOCKET", "LISTEN_FDS", "WATCHDOG_USEC", "LLS_INGEST_NATS__PASSWORD"):
        monkeypatch.setenv(name, "ours")
    with socket.socket() as ours:
        ours.set_inheritable(True)  # As those from systemd are.
        task = asyncio.create_task(shell('echo $$ > "$line"; read more').run(str(said := tmp_path / "pid")))
        pid = int(await until(lambda: said.exists() and said.read_text()))
    process = Path(f"/proc/{pid}")
    assert (os.getpriority(os.PRIO_PROCESS, pid), (process / "oom_score_adj").read_text()) == (19, "1000\n")
    assert b"ours" not in (process / "environ").read_bytes()
    assert not any("socket" in os.path.realpath(each) for each in (process / "fd").iterdir() if each.name != "1")
    task.cancel()
    await until(lambda: not process.exists())


@pytest.mark.parametrize(
    ("script", "patience_s", "error"),
    [
        ("echo a warning", PATIENCE_S, None),
        ("echo Traceback; echo MemoryError >&2; exit 1", PATIENCE_S, "MemoryError"),
        ("exit 3", PATIENCE_S, "exit status 3"),
        ("kill -9 $$", PATIENCE_S, "ended by signal 9, perhaps for lack of memory"),
        ("read more", 0.05, "killed after 0.05 s"),
    ],
)
async def test_each_way_of_failing_is_named(script, patience_s, error):
    assert await shell(script, patience_s).run("") == error


async def test_missing_program_is_named(tmp_path):
    assert await LowPriorityRunner([str(tmp_path / "gone")], 1).run("") == "cannot start: No such file or directory"
