"""The page's poll: its order, its filters and its size."""

import json

import pytest

from lls_ingest.stations.rules import REASONS
from lls_ingest.web.overview import PAGE_ROWS, Overview, Query
from tests.support import wire
from tests.support.metadata import station_list
from tests.support.process import run

EARLY, LATE = "2026-07-01T03:00:00+08:00", "2026-07-01T04:00:00+08:00"


def station(station_id, state="ok", since=EARLY, **changes):
    plain = {"name": "站", "registered": True, "longitude": 114.0, "latitude": 30.0, "reasons": [], "maintenance": None}
    plain |= dict.fromkeys(["last_frame", "delay_s", "sender", "status"])
    plain |= dict.fromkeys(["frames", "rejects", "duplicates", "strokes_lost"], 0)
    return {"id": station_id, "state": state, "since": since, **plain, **changes}


NETWORK = [
    station("54001", since=LATE, name="北京", delay_s=2.0),
    station("54002", "silent", reasons=["no_frames"], name="安庆", longitude=100.0),
    station("57003", "degraded", LATE, reasons=["dop"], name="武汉", delay_s=10.0),
    station("57004", "silent", LATE, name="长沙", maintenance={"start": EARLY, "until": LATE, "note": "x" * 500}),
    station("0-no-fix", registered=False, longitude=None, latitude=None),
]


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({}, [2, 1, 3, 4, 0]),
        ({"state": "trouble"}, [2, 1]),
        ({"state": "silent"}, [1]),
        ({"state": "maintenance"}, [3]),
        ({"region": "54"}, [1, 0]),
        ({"region": "0-"}, []),
        ({"region": "unregistered"}, [4]),
        ({"west": 99, "east": 101, "south": 29, "north": 31}, [1]),
        ({"south": 31}, []),
        ({"text": " dop OUT"}, [2]),
        ({"text": "未收到"}, [1]),
        ({"south": 29}, [2, 1, 3, 0]),
        ({"sort": "name"}, [1, 0, 3, 2, 4]),
        ({"sort": "delay_s"}, [0, 2, 1, 3, 4]),
        ({"sort": "delay_s", "descending": True}, [2, 0, 1, 3, 4]),
        ({"offset": 5000, "region": "54"}, [1, 0]),
    ],
    ids=str,
)
def test_rows_are_filtered_and_have_the_newest_trouble_first(query, expected):
    rows = Overview(NETWORK).answer(Query(**query))["rows"]
    assert [row["id"] for row in rows] == [NETWORK[index]["id"] for index in expected]


def test_maintenance_is_no_trouble_and_a_region_does_not_hide_the_total():
    answer = Overview(NETWORK).answer(Query(region="57"))
    assert answer["counts"] == {"ok": 0, "degraded": 1, "silent": 0, "maintenance": 1}
    assert (answer["troubled"], answer["states"]) == (2, "--dm-")
    assert [row["id"] for row in answer["attention"]] == ["57003"]
    assert answer["regions"] == [("54", 2, 1), ("57", 2, 1), ("unregistered", 1, 0)]


def test_rosters_tag_follows_names_and_places_but_not_states():
    tags = [Overview([station("54001", **changes)]).roster["tag"] for changes in ({}, {"name": "新"}, {"latitude": 31})]
    assert len(set(tags)) == 3
    assert Overview([station("54001", "silent")]).roster["tag"] == tags[0]


def test_answer_stays_small_when_every_station_has_every_fault():
    faults = {"reasons": list(REASONS), "status": dict.fromkeys(REASONS, -1234.5678), "name": "站" * 20}
    network = [station(f"{n % 100:02}{n:04}", "degraded", last_frame=LATE, **faults) for n in range(2400)]
    answer = Overview(network).answer(Query())
    assert len(answer["rows"]) == PAGE_ROWS
    assert len(json.dumps(answer, ensure_ascii=False).encode()) < 65_000


def test_poll_of_2400_stations_in_trouble_is_under_100_kb(daemon, tmp_path):
    stations = [(f"5{n:04}", f"模拟台站{n}", (80 + n % 60 * 0.7, 20 + n // 60 * 0.7)) for n in range(2400)]
    (tmp_path / "list.csv").write_text(station_list(*stations))
    run("metadata", "import", tmp_path / "list.csv", "--config", daemon.config)
    daemon.start().tcp().sendall(b"".join(wire.status(wire.now(), place=place, work=b"11") for *_, place in stations))
    daemon.wait_for_health(stations_degraded=2400)
    overview, status = (daemon.get(path)[1] for path in ("/api/page/overview?station=50007", "/api/status"))
    assert json.loads(overview)["station"]["name"] == "模拟台站7"
    assert len(overview.encode()) + len(status.encode()) < 100_000

    for name, value in [("offset", "-1"), ("west", "nan"), ("sort", "status"), ("colour", "red")]:
        code, text = daemon.get(f"/api/page/overview?{name}={value}")
        assert (code, text.partition(":")[0]) == (400, name)
