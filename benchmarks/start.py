"""How long a command takes from start to exit, against an interpreter that only imports the libraries."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.load import Load, strokes
from benchmarks.measures import Table
from tests.support.process import COMMAND, DaemonProcess

_LIBRARIES = "import numpy, pydantic.main, typer, rich.table"
_ROUNDS = 15


def start() -> Table:
    yield "Command", "Milliseconds", "Against importing the libraries"
    with tempfile.TemporaryDirectory(prefix="lls-bench-") as folder, DaemonProcess(Path(folder)) as daemon:
        small = Path(folder, "strokes.bin")
        strokes(Load("tcp", 200, 1)).tofile(small)
        daemon.configure(health={"interval_s": 60}).start()
        daemon.configure(health={"http": daemon.events("ready")[0]["http"]})
        commands = {
            f'`python -c "{_LIBRARIES}"`': ([sys.executable, "-c", _LIBRARIES], ""),
            "`inspect` of 200 frames": ([COMMAND, "inspect", small], "200 stroke"),
            "`status`": ([COMMAND, "status", "--lang=en", "--config", daemon.config], "Beijing time"),
            "`--help`": ([COMMAND, "--help"], "check-config"),
            "`--version`": ([COMMAND, "--version"], "lls-ingest"),
        }
        # In turn, and without the first round, which fills the caches.
        rounds = [[seconds_for(*each) for each in commands.values()] for _ in range(1 + _ROUNDS)][1:]
    medians = [statistics.median(times_s) for times_s in zip(*rounds, strict=True)]
    for name, median_s in zip(commands, medians, strict=True):
        yield name, f"{median_s * 1000:.0f}", f"{median_s / medians[0]:.2f}"


def seconds_for(command: list[str | Path], printing: str) -> float:
    began = time.monotonic()
    output = subprocess.check_output(command, text=True)
    took_s = time.monotonic() - began
    if printing not in output:
        raise SystemExit(f"{command} printed something else: {output}")
    return took_s
