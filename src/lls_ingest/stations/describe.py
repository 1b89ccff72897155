"""Stations as plain values, for the log and the HTTP interface."""

import math
from typing import Any

from lls_ingest.formats.beijing import timestamp
from lls_ingest.formats.codec import plain_values
from lls_ingest.formats.layout import STATUS, Table
from lls_ingest.formats.times import TIME_DIALECTS
from lls_ingest.stations.modems import Modem
from lls_ingest.stations.monitor import Picture
from lls_ingest.stations.states import STATES

STATUS_VALUES = ["work_status", *(name for name in STATUS.floats if name not in ("longitude", "latitude"))]


def describe_stations(picture: Picture, indexes: list[int]) -> list[dict[str, Any]]:
    rows = picture.rows[indexes]
    counts = {name: rows[name].tolist() for name in ("statuses", "strokes", "duplicates", "rejects", "strokes_lost")}
    statuses = status_columns(rows["status"])
    arrivals_s, delays_s = rows["arrived_s"].tolist(), rows["delay_s"].tolist()
    described = []
    for at, index in enumerate(indexes):
        sender, modem = picture.senders.get(index), picture.modems.get(index) or Modem()
        described.append(
            {
                **picture.stations[index]._asdict(),
                **({} if picture.stations[index].has_position else {"longitude": None, "latitude": None}),
                "state": STATES[picture.states[index]],
                "since": timestamp(float(picture.since[index])),
                "reasons": picture.reasons(index),
                "last_frame": None if math.isnan(arrivals_s[at]) else timestamp(arrivals_s[at]),
                "delay_s": None if math.isnan(delays_s[at]) else round(delays_s[at], 3),
                "sender": sender and str(sender),
                "modem": modem.id,
                "envelope": modem.envelope if sender or modem.id else None,
                "byte_order": sender and ("big" if rows["big_endian"][at] else "little"),
                "time_dialect": sender and TIME_DIALECTS[rows["time_dialect"][at]],
                "frames": counts["statuses"][at] + counts["strokes"][at],
                **{name: column[at] for name, column in counts.items()},
                "status": {name: column[at] for name, column in statuses.items()} if counts["statuses"][at] else None,
            }
        )
    return described


def status_columns(table: Table) -> dict[str, list[Any]]:
    """Ready for JSON, which has no infinity."""
    columns = {
        name: [None if value in (math.inf, -math.inf) else value for value in plain_values(table[name])]
        for name in STATUS_VALUES
    }
    return {"unix_s": table["time_utc"].astype("M8[s]").astype(int).tolist(), **columns}
