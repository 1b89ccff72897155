"""Runs the daemon against a simulated storm, with one failing and one silent station. Loopback only."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

COMMAND = [sys.executable, "-m", "lls_ingest"]
DURATION_S = int(os.environ.get("DEMO_SECONDS", "60"))
CONFIG = """
listen = [{transport = "udp", address = "127.0.0.1:0"}, {transport = "tcp", address = "127.0.0.1:0"}]
health = {http = "127.0.0.1:0", status_period_s = 2}
"""
STATIONS = Path(__file__).resolve().parents[1] / "config" / "example-stations.csv"


def wait_for(event: str, log: Path) -> dict[str, Any]:
    for _ in range(600):
        for line in log.read_text().split("\n")[:-1]:
            if line.startswith("{") and (fields := json.loads(line))["event"] == event:
                return fields
        time.sleep(0.05)
    sys.exit(f"The daemon never logged {event!r}:\n{log.read_text()}")


def storm(ready: dict[str, Any], data: Path) -> None:
    targets = [f"--{each['transport']}={each['address']}" for each in ready["listeners"]]
    print(f"\nStatus page: http://{ready['http']}/\n")
    print(f"A simulated storm over bad links, for {DURATION_S} seconds (DEMO_SECONDS sets that):", flush=True)
    options = [f"--duration={DURATION_S}", "--flash-rate=5", "--status-period=2", "--faults=0.02"]
    options += ["--failing=1", "--silent=1"]
    with subprocess.Popen([*COMMAND, "simulate", *targets, *options]) as simulator:
        while simulator.poll() is None:
            if files := sorted(data.glob("*.bin")):
                print(*(f"{file.name} {file.stat().st_size:>7,} B" for file in files), sep="   ", flush=True)
            with suppress(subprocess.TimeoutExpired):
                simulator.wait(min(5, DURATION_S / 4))
    print(flush=True)
    subprocess.run([*COMMAND, "status", f"--http={ready['http']}"], check=False)


def main(folder: Path) -> None:
    (folder / "demo.toml").write_text(CONFIG)
    log, data = folder / "log.jsonl", folder / "data"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LLS_INGEST_")}
    subprocess.run([*COMMAND, "metadata", "import", STATIONS], cwd=folder, env=environment, check=True)
    run = [*COMMAND, "run", "--config=demo.toml"]
    with log.open("w") as stream, subprocess.Popen(run, cwd=folder, env=environment, stderr=stream) as daemon:
        try:
            storm(wait_for("ready", log), data)
        finally:
            daemon.terminate()
    summary = "\nThe daemon archived {frames_archived:,} frames, dropped {frames_duplicate} duplicates"
    print(f"{summary} and rejected {{bytes_rejected:,}} bytes.\n".format(**wait_for("stopped", log)), flush=True)
    for file in sorted(data.glob("*FlashData*")):
        subprocess.run([*COMMAND, "inspect", "--limit=8", file.name], cwd=data, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        try:
            main(Path(temporary))
        except KeyboardInterrupt:
            sys.exit(130)
