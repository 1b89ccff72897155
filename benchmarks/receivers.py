"""Starts each receiver on a core of its own, and watches it from outside."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.load import SIZE
from lls_ingest.formats.layout import Rows
from tests.support.process import COMMAND, free_port
from tests.support.waiting import wait_until

OURS = "lls-ingest"
SENDER_CORE, RECEIVER_CORE = min(os.sched_getaffinity(0)), max(os.sched_getaffinity(0))
RECEIVE_BUFFER = min(2**25, int(Path("/proc/sys/net/core/rmem_max").read_text()))
_RSYSLOG = """
global(workDirectory="{folder}")
{input}
template(name="raw" type="string" string="%rawmsg%\\n")
action(type="omfile" file="{folder}/out.bin" template="raw" ioBufferSize="256k")
"""
_RSYSLOG_INPUTS = {
    "udp": 'module(load="imudp" batchSize="128") '
    'input(type="imudp" address="127.0.0.1" port="{port}" rcvbufSize="{buffer}")',
    "tcp": 'module(load="imptcp") input(type="imptcp" address="127.0.0.1" port="{port}" socketBacklog="4096")',
}


def is_installed(name: str) -> bool:
    return name not in ("rsyslog", "socat") or bool(_program(name))


def _program(name: str) -> str | None:
    return shutil.which("rsyslogd" if name == "rsyslog" else name, path=f"{os.environ['PATH']}:/usr/sbin")


def _command(name: str, transport: str, port: int, folder: Path, more: str) -> list[str | Path | None]:
    config = folder / "config"
    if name == OURS:
        listen = f'[[listen]]\ntransport = "{transport}"\naddress = "127.0.0.1:{port}"'
        config.write_text(f'[archive]\ndirectory = "{folder}"\n[health]\nhttp = "127.0.0.1:0"\n{listen}\n{more}')
        return [COMMAND, "run", "--config", config]
    if name == "rsyslog":
        config.write_text(
            _RSYSLOG.format(folder=folder, input=_RSYSLOG_INPUTS[transport].format(port=port, buffer=RECEIVE_BUFFER))
        )
        return [_program(name), "-n", "-f", config, "-i", folder / "pid"]
    if name == "socat":
        return [
            _program(name),
            "-u",
            f"UDP4-RECV:{port},bind=127.0.0.1,rcvbuf={RECEIVE_BUFFER}",
            f"CREATE:{folder}/out.bin",
        ]
    return [sys.executable, Path(__file__).with_name("stock_asyncio.py"), str(port), folder / "out.bin"]


@dataclass
class Running:
    pid: int
    port: int
    folder: Path

    def cpu_s(self) -> float:
        """User and system time of all its threads, past and present."""
        return time.clock_gettime(~self.pid << 3 | 2)

    def resident_mib(self) -> float:
        return int(Path(f"/proc/{self.pid}/status").read_text().split("VmRSS:")[1].split()[0]) / 1024

    def stored_frames(self) -> int:
        return sum(path.stat().st_size for path in self.folder.glob("*.bin")) // SIZE

    def settle(self, frames: int, quiet_s: float = 1.0) -> None:
        """Until all is stored or nothing more comes, and then for as long as a last sync takes to begin."""
        stored, since = -1, time.monotonic()
        while stored < frames and time.monotonic() - since < quiet_s:
            time.sleep(0.02)
            if (now_stored := self.stored_frames()) != stored:
                stored, since = now_stored, time.monotonic()
        time.sleep(0.7)

    def stored(self, size: int = SIZE) -> Rows:
        return np.concatenate([np.fromfile(path, np.uint8) for path in sorted(self.folder.glob("*.bin"))]).reshape(
            -1, size
        )

    def lost_of(self, sent: Rows) -> int:
        """After checking that what it stored is sent frames, each once."""
        stored, wanted = (np.sort(rows.reshape(-1).view(f"S{SIZE}")) for rows in (self.stored(), sent))
        places = np.searchsorted(wanted, stored)
        if (wanted.take(places, mode="clip") != stored).any() or (np.diff(places) == 0).any():
            raise SystemExit("the receiver stored something that was not sent, or stored it twice")
        return len(wanted) - len(stored)


@contextmanager
def running(name: str, transport: str, more_settings: str = "") -> Iterator[Running]:
    with tempfile.TemporaryDirectory(prefix="lls-bench-") as temporary:
        folder, port = Path(temporary), free_port()
        command = ["taskset", "--cpu-list", str(RECEIVER_CORE), *_command(name, transport, port, folder, more_settings)]
        with (folder / "log").open("wb") as log, subprocess.Popen(command, stderr=log) as process:
            try:
                wait_until(lambda: f"0100007F:{port:04X} 00000000:0000" in Path(f"/proc/net/{transport}").read_text())
                time.sleep(1)
                yield Running(process.pid, port, folder)
            finally:
                process.kill()
