"""The daemon with its registry and its watch over the stations."""

import signal
from datetime import datetime

from tests.support import wire
from tests.support.in_process import running
from tests.support.manager import Manager
from tests.support.metadata import annex_b, plain, station_list
from tests.support.process import LOOPBACK, run
from tests.support.waiting import until, wait_until

BEIJING_SITE = (116.469, 39.8067)
WITH_METADATA = [*LOOPBACK, {"transport": "tcp", "address": "127.0.0.1:0", "carries": "metadata"}]


def import_text(daemon, text):
    daemon.config.with_name("import").write_text(text)
    return run("metadata", "import", daemon.config.with_name("import"), "--config", daemon.config)


def test_import_beside_the_daemon_names_a_station_and_follows_its_move(daemon):
    udp = daemon.start().udp()
    udp.send(wire.status(wire.now(), place=BEIJING_SITE))
    wait_until(lambda: list(daemon.stations()) == ["116.47E39.81N"])
    assert import_text(daemon, annex_b()).stdout == "Records: 1 added, 0 known. Stations: 1.\n"
    station = wait_until(lambda: daemon.stations().get("54511"))
    assert (list(daemon.stations()), station["name"], station["frames"], station["state"]) == (
        ["54511"],
        "北京",
        1,
        "ok",
    )

    import_text(daemon, station_list(("54511", "北京", wire.WUHAN)))
    wait_until(lambda: daemon.stations()["54511"]["longitude"] == wire.WUHAN[0])
    udp.send(wire.status(wire.now(), work=b"11"))
    assert daemon.wait_for("station_degraded")["station"] == "54511"
    daemon.wait_for_health(degraded_ids=["54511"], stations_ok=0)


def test_inbox_and_metadata_listener_feed_the_registry(daemon):
    daemon.configure(listen=WITH_METADATA).start()
    (daemon.data / "inbox").mkdir(exist_ok=True)
    (daemon.data / "inbox" / "站.csv").write_bytes(station_list(("57494", "武汉", (116.4695, 39.8067))).encode("gbk"))
    daemon.tcp(index=2).sendall(plain().encode())
    wait_until(lambda: daemon.stations().keys() == {"54511", "57494"})
    warning = daemon.wait_for("stations_too_close")
    assert (warning["stations"], warning["distance_m"]) == (["54511", "57494"], 43)
    assert daemon.stop()["bytes_received"] == 0


def test_half_a_document_survives_a_restart(daemon):
    manager = Manager(daemon.configure(listen=WITH_METADATA))
    link, document = manager.start().tcp(index=2), plain().encode()
    link.sendall(document[:300])
    daemon.stop()
    link.sendall(document[300:])
    assert manager.start().wait_for("metadata_imported")["added"] == 1


async def test_months_begin_at_beijing_midnight_and_are_caught_up_after_downtime(tmp_path):
    def months():
        return sorted(path.stem[-6:] for path in tmp_path.glob("*_54511_*.xml"))

    (tmp_path / "inbox").mkdir()
    (tmp_path / "inbox" / "a.xml").write_text(plain({}, {"StationID": "00001"}))
    settings = {"stations": {"retired": ["00001"]}}
    async with running(tmp_path, datetime(2026, 11, 30, 23, 59, 59, tzinfo=wire.BEIJING), **settings) as daemon:
        await until(lambda: daemon.events("month_begun"))
        assert months() == ["201710", "202611"]
        daemon.time = datetime(2026, 12, 1, tzinfo=wire.BEIJING)
        await until(lambda: len(daemon.events("month_begun")) == 2)
    async with running(tmp_path, datetime(2027, 2, 10, tzinfo=wire.BEIJING), **settings) as daemon:
        await until(lambda: daemon.events("month_begun"))
    assert months() == ["201710", "202611", "202612", "202701", "202702"]
    assert len({path.read_bytes() for path in tmp_path.glob("*_54511_*.xml")}) == 1
    assert len(list(tmp_path.glob("*_00001_*.xml"))) == 1


def test_silence_is_logged_once_also_over_a_restart_and_so_is_the_recovery(daemon):
    import_text(daemon.configure(health={"status_period_s": 0.3}), station_list(("57494", "武汉", wire.WUHAN)))
    assert daemon.start().wait_for("station_silent")["reasons"] == ["never_heard"]
    daemon.stop()
    daemon.start()
    wait_until(lambda: any(health["uptime_s"] >= 2 for health in daemon.events("health")))
    daemon.udp().send(wire.status(wire.now()))
    assert (daemon.wait_for("station_recovered")["was"], daemon.events("station_seen")[0]["station"]) == (
        "silent",
        "57494",
    )
    assert daemon.wait_for("station_silent")["reasons"] == ["no_frames"]


def test_version_1_of_the_state_files_is_read(daemon):
    station = '"id":"1.00E2.00N","name":"1.00E2.00N","longitude":1.0,"latitude":2.0,"registered":false'
    station += f',"arrived_s":{wire.now().timestamp()},"announced":"degraded","reasons":["self_test"]'
    import_text(daemon, plain({"Date": f"{wire.now().year - 1}0101000000"}))
    (daemon.data / "state" / "stations.json").write_text(f'{{"version":1,"stations":[{{{station}}}]}}')
    begun = wire.now().year * 12 + wire.now().month - 3
    (daemon.data / "state" / "months.json").write_text(f'{{"version":1,"begun":{begun}}}')
    assert daemon.start().stations()["1.00E2.00N"]["reasons"] == ["self_test"]
    assert daemon.wait_for("month_begun")["files"] == 2


def test_reload_changes_the_limits(daemon):
    daemon.start().udp().send(wire.status(wire.now()))
    daemon.wait_for_health(stations_ok=1)
    with daemon.config.open("a") as config:
        config.write("\n[health.limits]\npower_voltage_v = { min = 20 }\n")
    daemon.process.send_signal(signal.SIGHUP)
    event = daemon.wait_for("station_degraded")
    assert (event["reasons"], event["power_voltage_v"]) == (["power_voltage_v"], 12.25)
