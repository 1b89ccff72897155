import json
import re
import shutil
import socket
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lls_ingest import Reason
from lls_ingest.stations.describe import STATUS_VALUES
from lls_ingest.stations.rules import REASONS
from lls_ingest.web.server import MAX_CLIENTS
from lls_ingest.web.words import words_in
from tests.support import wire
from tests.support.process import ROOT
from tests.support.waiting import wait_until

ALERTS = ROOT / "config" / "alerts.yml"


def promtool(*arguments, **options):
    if not shutil.which("promtool"):
        pytest.skip("needs promtool, from Debian's package prometheus")
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.fixture
def metrics(daemon):
    daemon.start().udp().send(wire.status(wire.now(), work=b"11") + wire.with_bad_checksum(wire.stroke()))
    daemon.wait_for_health(stations_degraded=1, frames_archived=1)
    return daemon.get("/metrics")[1]


def test_metrics_have_the_account_the_stations_and_all_that_the_alerts_use(metrics):
    families = list(text_string_to_metric_families(metrics))
    samples = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert samples["lls_storing",] == samples["lls_frames_archived_total",] == 1
    assert samples["lls_bytes_rejected_total", "checksum"] == 88
    assert samples["lls_station_reason", "self_test", "114.05E30.60N"] == samples["lls_stations", "degraded"] == 1
    declared = set(re.findall(r"# TYPE (\w+)", metrics))
    assert set(re.findall(r"lls_\w+", ALERTS.read_text())) <= declared


def test_promtool_accepts_the_metrics(metrics):
    promtool("check", "metrics", input=metrics)


def test_alert_rules_fire_when_they_should():
    promtool("test", "rules", Path(__file__).with_name("alerts_test.yml"))


def test_healthz_is_about_the_daemon_and_not_the_stations(daemon, metrics):
    assert daemon.get("/healthz") == (200, "ok\n")


def test_stations_day_comes_from_the_file_in_order_and_as_valid_json(daemon):
    midnight = wire.now().replace(hour=0, minute=0, second=0)
    values = [(float("inf"), 999999, temperature, *[0] * 8) for temperature in (31.5, 30.1)]
    frames = [wire.status(midnight.replace(second=30), values=values[0]), wire.status(midnight, values=values[1])]
    daemon.start().udp().send(b"".join(frames) + wire.status(midnight, place=(100, 40)))
    daemon.wait_for_health(frames_archived=3)
    daemon.stop()
    day = json.loads(daemon.start().get("/api/stations/114.05E30.60N/today")[1], parse_constant=pytest.fail)
    assert day["unix_s"] == [midnight.timestamp(), midnight.timestamp() + 30]
    assert (day["board_temperature_c"], day["dop"], day["crystal_offset_hz"]) == ([30.1, 31.5], [None] * 2, [None] * 2)
    assert daemon.get("/api/stations/nobody/today")[0] == daemon.get("/static/..%2Froutes.py")[0] == 404


def test_slow_aborted_and_rude_clients_leak_nothing_and_lock_nobody_out(daemon):
    host, port = daemon.start().events("ready")[0]["http"].split(":")
    descriptors = Path(f"/proc/{daemon.process.pid}/fd")
    daemon.udp().send(wire.status(wire.now()))
    daemon.wait_for_health(frames_archived=1)
    at_rest = len(list(descriptors.iterdir()))
    clients = []
    for request in [b"", b"GET /metr", b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n", b"\xeb\x90\r\n\r\n"] * 75:
        clients.append(socket.create_connection((host, port)))
        clients[-1].sendall(request)
    assert daemon.get("/healthz")[0] == 200
    wait_until(lambda: len(list(descriptors.iterdir())) <= at_rest + MAX_CLIENTS + 2)
    daemon.udp().send(wire.stroke(1, wire.now()))
    for client in clients:
        client.close()
    wait_until(lambda: len(list(descriptors.iterdir())) <= at_rest + 1)
    assert daemon.stop()["frames_archived"] == 2
    assert len(daemon.events("library_message")) <= 2


@pytest.mark.parametrize("language", ["en", "zh"])
def test_every_reason_and_value_has_words(language):
    words = words_in(language)
    assert all(f"why.{reason}" in words or reason in words for reason in REASONS)
    assert {*STATUS_VALUES, *(f"reject.{reason}" for reason in Reason)} <= words.keys()
