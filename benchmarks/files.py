"""The measurements of reading files. Each checks the answer before it gives a figure."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.load import Load, strokes
from benchmarks.measures import Table
from lls_ingest.formats.checksum import NO_CHECKSUM
from lls_ingest.formats.layout import STATUS
from lls_ingest.formats.tables import blank_table, encode_table

TIMED = """
import sys, time, lls_ingest, lls_ingest.cli.report, lls_ingest.cli.verify
began = time.monotonic()
try:
    {}
finally:
    print(time.monotonic() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def reading() -> Table:
    yield "Task", "Frames", "Frames a second", "With start-up", "Peak MiB"
    load = Load("tcp", 1_000_000, 1)
    tasks = {
        "verify": "lls_ingest.cli.app_for(['verify'])(['verify', sys.argv[1]])",
        "read_array": "print(f'Frames: {len(lls_ingest.read_array(sys.argv[1])):,}.')",
    }
    with tempfile.TemporaryDirectory(prefix="lls-bench-") as folder:
        path, written = Path(folder, "UPAR-LLS-FlashData_C_BABJ_20260701.bin"), 0
        for frames in (2_000_000, 10_000_000):
            with path.open("ab") as file:
                while written < frames:
                    file.write(strokes(load, written).data)
                    written += load.frames
            for task, code in tasks.items():
                began = time.monotonic()
                output = subprocess.check_output([sys.executable, "-c", TIMED.format(code), path], text=True)
                if f"Frames: {frames:,}." not in output:
                    raise SystemExit(f"{task} found something else: {output}")
                *_, work_s, peak_kib = output.split()
                rates = (f"{frames / seconds:,.0f}" for seconds in (float(work_s), time.monotonic() - began))
                yield task, f"{frames:,}", *rates, int(peak_kib) // 1024


def report() -> Table:
    yield "Report on 500 stations", "Status frames", "Seconds", "Peak MiB"
    stations, periods = 500, 2880
    table = blank_table(STATUS, stations * periods)
    table["longitude"], table["latitude"] = np.tile(80 + np.arange(stations) / 10, periods), 30
    with tempfile.TemporaryDirectory(prefix="lls-bench-") as folder:
        for day in range(1, 32):
            table["time_utc"] = (
                np.datetime64(f"2025-07-{day:02}", "s") - 8 * 3600 + np.arange(periods).repeat(stations) * 30
            )
            rows = encode_table(STATUS, table, "little", NO_CHECKSUM)
            rows.tofile(Path(folder, f"UPAR-LLS-StatusData_C_BABJ_202507{day:02}.bin"))
        for days in (1, 31):
            arguments = ["report", "--day=2025-07-01", f"--to=2025-07-{days:02}", "--format=csv"]
            code = f"lls_ingest.cli.app_for(['report'])({arguments})"
            environment = os.environ | {"LLS_INGEST_ARCHIVE__DIRECTORY": folder}
            output = subprocess.check_output([sys.executable, "-c", TIMED.format(code)], env=environment, text=True)
            if output.count(f",100.00,{days * periods},") != stations:
                raise SystemExit("the report does not show every period of every station")
            *_, work_s, peak_kib = output.split()
            yield f"1 to {days} July", f"{days * len(table):,}", f"{float(work_s):.0f}", int(peak_kib) // 1024
