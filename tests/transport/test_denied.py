import json

from lls_ingest.transport.denied import MOST_SENDERS, DeniedSenders
from tests.support import wire
from tests.support.process import run
from tests.support.waiting import wait_until


def test_station_at_a_new_address_is_shown_as_turned_away(daemon):
    listen = [{"transport": each, "address": "127.0.0.1:0", "allow": ["127.0.0.1"]} for each in ("udp", "tcp")]
    daemon.configure(listen=listen, health={"status_period_s": 0.3}).start().udp().send(wire.status(wire.now()))
    station = daemon.wait_for("station_silent")["station"]
    daemon.tcp("127.0.0.3")
    daemon.wait_for_health(connections_denied=1)
    for datagram in (b"modem" + wire.status(wire.now()), b"ping"):
        daemon.udp("127.0.0.2").send(datagram)
    wait_until(lambda: daemon.stations()[station]["reasons"] == ["no_frames", "sender_denied"])
    daemon.wait_for_health(datagrams_denied=2, frames_archived=1)

    command = ["status", "--http", daemon.events("ready")[0]["http"]]
    denied = json.loads(run(*command, "--json").stdout)["denied"]
    assert [(each["host"], each["listener"][:3], each["count"], each["station"]) for each in denied] == [
        ("127.0.0.2", "udp", 2, station),
        ("127.0.0.3", "tcp", 1, None),
    ]
    assert "127.0.0.3" in run(*command).stdout


def test_table_is_bounded_and_keeps_known_stations_until_they_are_allowed():
    table = DeniedSenders(lambda: 0.0)
    table.note("192.0.2.1", "udp", 1, wire.status())
    table.take_samples()[0][0].station = "A"
    assert sum(table.note(f"2001:db8::{number}", "udp", 1, b"") for number in range(MOST_SENDERS + 4)) == 5
    assert (len(table.describe()), table.describe()[-1]["station"]) == (MOST_SENDERS, "A")
    table.forget_allowed("udp", lambda host: host == "192.0.2.1")
    assert not any(each["station"] for each in table.describe())
