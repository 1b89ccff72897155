"""The judging of stations, on simulated days: its cost, the smallest faults that it finds, and its false findings."""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.files import TIMED
from benchmarks.measures import Table
from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.layout import STATUS, STROKE
from lls_ingest.formats.tables import blank_table, encode_table
from lls_ingest.quality.model import TICKS_PER_S
from tests.support.storms import DETECTION, Day, Fault, findings, judged, simulate, varied

_MIDNIGHT = np.datetime64("2025-06-30T16:00", "ns")
_FAULTS = {130: Fault(late_us=4), 211: Fault(strays=8), 260: Fault(late_us=18e6), 333: Fault(hears=0.2)}
_FINDINGS = {130: ["timing"], 211: ["noisy"], 260: ["timing"], 333: ["deaf"]}
_DAYS_EACH = 10
_SIZES = {
    "timing": [(f"{us} µs", Fault(late_us=us)) for us in (2, 2.5, 3)],
    "deaf": [(f"hears {share:.0%}", Fault(hears=share)) for share in (0.5, 0.4, 0.3)],
    "noisy": [(f"{strays} strays a stroke", Fault(strays=strays)) for strays in (1.5, 2, 4)],
    "antenna": [(f"{degrees}°", Fault(turned_deg=degrees)) for degrees in (5, 7, 10)],
}


def quality(flashes: tuple[int, ...] = (92, 920)) -> Table:
    """The whole command, from the daily files, for an ordinary storm day and for ten times that."""
    yield "`quality` on 500 stations", "Stroke frames", "Seconds", "Peak MiB"
    for count in flashes:
        with tempfile.TemporaryDirectory(prefix="lls-bench-") as name:
            folder = Path(name)
            frames = _write_day(folder, Day(columns=25, rows=20, storms=100, flashes=count, faults=_FAULTS))
            options = ["--config", f"{name}/config.toml", "--day", "2025-07-01", "--output", f"{name}/quality.json"]
            code = TIMED.format(f"lls_ingest.cli.app_for(['quality'])({['quality', *options]})")
            run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
            if not (folder / "quality.json").exists():
                raise SystemExit(f"quality failed: {run.stderr}")
            stations = json.loads((folder / "quality.json").read_text())["stations"]
            found = {int(each["id"][1:]): each["findings"] for each in stations if each["findings"]}
            if found != _FINDINGS:
                raise SystemExit(f"quality found something else: {found}")
            *_, seconds, peak_kib = run.stdout.split()
            yield "One day", f"{frames:,}", f"{float(seconds):.0f}", int(peak_kib) // 1024


def _write_day(folder: Path, day: Day) -> int:
    sites, pulses = simulate(day)
    positions = np.array([(site.longitude, site.latitude) for site in sites])
    (folder / "config.toml").write_text(f'[archive]\ndirectory = "{folder / "data"}"\n')
    rows = (f"X{number:04},S{number},{x},{y},20250101000000\n" for number, (x, y) in enumerate(positions))
    (folder / "stations.csv").write_text("".join(["StationID,StationName,Longitude,Latitude,Date\n", *rows]))
    command = [sys.executable, "-m", "lls_ingest", "metadata", "import", "--config", "config.toml", "stations.csv"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    rule = rule_named("sum8:0")

    statuses = blank_table(STATUS, 2880 * len(sites))
    statuses["time_utc"] = _MIDNIGHT + np.arange(2880).repeat(len(sites)) * np.timedelta64(30, "s")
    statuses["longitude"], statuses["latitude"] = np.tile(positions, (2880, 1)).T
    encode_table(STATUS, statuses, "little", rule).tofile(folder / "data/UPAR-LLS-StatusData_C_BABJ_20250701.bin")
    with (folder / "data/UPAR-LLS-FlashData_C_BABJ_20250701.bin").open("wb") as file:
        for part in np.array_split(pulses, 20):
            table = blank_table(STROKE, len(part))
            table["time_utc"] = _MIDNIGHT + part["ticks"] * np.timedelta64(100, "ns")
            table["subsecond_100ns"], table["stroke_type"] = part["ticks"] % TICKS_PER_S, 2
            table["longitude"], table["latitude"] = positions[part["station"]].T
            table["north_south_peak_v"], table["east_west_peak_v"] = part["north_south"], part["east_west"]
            file.write(encode_table(STROKE, table, "little", rule).data)
    return len(pulses)


def smallest_faults() -> Table:
    """Each day has one fault of each kind, at stations drawn by lot."""
    yield "Finding", "Fault", f"Found, of {_DAYS_EACH} days", "Other stations blamed"
    found, blamed = Counter(), Counter()
    for size in range(3):
        for seed in range(_DAYS_EACH):
            day = Day(seed=seed, storms=12, flashes=100, detection=list(DETECTION)[seed % len(DETECTION)])
            stations = np.random.default_rng(seed).choice(day.columns * day.rows, len(_SIZES), replace=False).tolist()
            kinds = dict(zip(stations, _SIZES, strict=True))
            named = findings(judged(replace(day, faults={n: _SIZES[kind][size][1] for n, kind in kinds.items()})))
            found.update((kind, size) for number, kind in kinds.items() if named.get(number) == [kind])
            blamed.update((kind, size) for number in named for kind in named[number] if kinds.get(number) != kind)
    for kind, sizes in _SIZES.items():
        for size, (label, _) in enumerate(sizes):
            yield f"`{kind}`", label, found[kind, size], blamed[kind, size]


def false_findings(days: int = 200) -> Table:
    yield "Healthy days", "Stations", "Judged", "False findings"
    stations = [station for seed in range(days) for station in judged(varied(seed)).stations]
    yield days, len(stations), sum(not each.not_judged for each in stations), sum(len(s.findings) for s in stations)
