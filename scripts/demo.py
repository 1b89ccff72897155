"""Runs the daemon against a simulated storm, in which a station fails, raises an alarm and recovers. Loopback only."""

import json
import os
import subprocess
import sys
import tempfile
import textwrap
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

COMMAND = [sys.executable, "-m", "lls_ingest"]
DURATION_S = int(os.environ.get("DEMO_SECONDS", "60"))
CONFIG = """
listen = [{transport = "udp", address = "127.0.0.1:0"}, {transport = "tcp", address = "127.0.0.1:0"}]
health = {http = "127.0.0.1:0", status_period_s = 2}
alarm = [{kind = "command", command = ["tee", "-a", "alarms.txt"], language = "en"}]
"""
SHORTEST_PLAY_S, MOST_PLAYS = 6, 6
STATIONS = Path(__file__).resolve().parents[1] / "config" / "example-stations.csv"


def wait_for(event: str, log: Path) -> dict[str, Any]:
    for _ in range(600):
        for line in log.read_text().split("\n")[:-1]:
            if line.startswith("{") and (fields := json.loads(line))["event"] == event:
                return fields
        time.sleep(0.05)
    sys.exit(f"The daemon never logged {event!r}:\n{log.read_text()}")


def play(ready: dict[str, Any], folder: Path, failing: int, until: str) -> None:
    """Plays the storm, and shows the files as they grow and the alarms as they come, until one says so."""
    seconds, alarms = max(DURATION_S // 2, SHORTEST_PLAY_S), folder / "alarms.txt"
    options = [f"--{each['transport']}={each['address']}" for each in ready["listeners"]]
    options += [f"--duration={seconds}", "--flash-rate=5", "--status-period=2", "--faults=0.02", f"--failing={failing}"]
    before = shown = alarms.read_text()
    for _ in range(MOST_PLAYS):
        with subprocess.Popen([*COMMAND, "simulate", *options]) as simulator:
            while simulator.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    simulator.wait(min(5, seconds / 2))
                files = sorted(folder.glob("data/*.bin"))
                print(*(f"{file.name} {file.stat().st_size:>7,} B" for file in files), sep="   ", flush=True)
                if news := alarms.read_text().removeprefix(shown):
                    print(f"\n{textwrap.indent(news, '    ')}", flush=True)
                    shown += news
        if until in shown.removeprefix(before):
            return
    sys.exit(f"No alarm said {until!r}.")


def storm(ready: dict[str, Any], folder: Path) -> None:
    print(f"\nStatus page: http://{ready['http']}/\n")
    print(f"A simulated storm over bad links, for about {DURATION_S} seconds (DEMO_SECONDS sets that).")
    print("One station fails its self-test. Alarms go to a command, and are shown here:", flush=True)
    play(ready, folder, failing=1, until="Station degraded")
    subprocess.run([*COMMAND, "status", f"--http={ready['http']}"], check=False)
    print("\nThe station is repaired:", flush=True)
    play(ready, folder, failing=0, until="Station recovered")


def main(folder: Path) -> None:
    (folder / "demo.toml").write_text(CONFIG)
    (folder / "alarms.txt").touch()
    log, data = folder / "log.jsonl", folder / "data"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("LLS_INGEST_")}
    subprocess.run(
        [*COMMAND, "metadata", "import", "--config=demo.toml", STATIONS], cwd=folder, env=environment, check=True
    )
    run = [*COMMAND, "run", "--config=demo.toml"]
    with log.open("w") as stream, subprocess.Popen(run, cwd=folder, env=environment, stderr=stream) as daemon:
        try:
            storm(wait_for("ready", log), folder)
        finally:
            daemon.terminate()
    summary = "\nThe daemon archived {frames_archived:,} frames, dropped {frames_duplicate} duplicates"
    print(f"{summary} and rejected {{bytes_rejected:,}} bytes.\n".format(**wait_for("stopped", log)), flush=True)
    print("The history:", flush=True)
    subprocess.run([*COMMAND, "history", "--config=demo.toml"], cwd=folder, env=environment, check=True)
    print(flush=True)
    for file in sorted(data.glob("*FlashData*")):
        subprocess.run([*COMMAND, "inspect", "--limit=8", file.name], cwd=data, check=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        try:
            main(Path(temporary))
        except KeyboardInterrupt:
            sys.exit(130)
