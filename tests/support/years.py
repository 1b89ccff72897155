"""An archive of many closed days, each with a few simulated frames, and the stations' monthly metadata files."""

import hashlib
import json
import os
from datetime import timedelta
from pathlib import Path

from tests.support import metadata, wire


def station_id(number):
    return str(50_000 + number)


def place_of(number):
    return 80 + number % 100 * 0.5, 20 + number // 100 * 0.5


def fill_archive(root, days, stations):
    """The days before today, and every month from two before the first of them to the present one."""
    (root / "manifests").mkdir(parents=True)
    noons = [wire.now().replace(hour=12, minute=0, second=0, microsecond=0) - timedelta(ago) for ago in range(days + 1)]
    for noon in noons[1:]:
        _write_closed(root / wire.status_file(noon), wire.status(noon, place=place_of(0)), noon.isoformat(), noon)
        stroke = wire.stroke(0, noon, place=place_of(0))
        _write_closed(root / wire.flash_file(noon), stroke, f"{noon:%Y-%m-%dT%H:%M:%S}.0000000+08:00", noon)
    months = {f"{noon - timedelta(ago):%Y%m}" for noon in noons for ago in (0, 31, 62)}
    for number in range(stations):
        values = dict(zip(("Longitude", "Latitude"), (f"{each:.4f}" for each in place_of(number)), strict=True))
        document = metadata.annex_b(values | {"StationID": station_id(number), "Date": "20100101000000"}).encode()
        first, *others = (f"{root}/UPAR-LLS-StationMetadata_I_{station_id(number)}_{month}.xml" for month in months)
        Path(first).write_bytes(document)
        for other in others:
            os.link(first, other)  # Much quicker than a copy.


def _write_closed(path, frame, time_iso, written):
    path.write_bytes(frame)
    os.utime(path, (written.timestamp(),) * 2)
    manifest = {"version": 1, "file": path.name, "bytes": len(frame), "sha256": hashlib.sha256(frame).hexdigest()}
    manifest |= {"frames": 1, "stations": [station_id(0)], "first_time": time_iso, "last_time": time_iso}
    (path.parent / "manifests" / f"{path.name}.json").write_text(json.dumps(manifest))
