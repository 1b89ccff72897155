import json

from tests.support import wire
from tests.support.metadata import station_list
from tests.support.process import run


def import_text(daemon, text):
    daemon.config.with_name("import").write_text(text)
    return run("metadata", "import", daemon.config.with_name("import"), "--config", daemon.config)


def test_status_command_shows_trouble_and_tells_scripts(daemon):
    import_text(daemon, station_list(("57494", "[red]武汉", wire.WUHAN)))
    command = ["status", "--http", daemon.start().events("ready")[0]["http"]]
    result = run(*command, "--lang=zh")
    assert (result.returncode, "中断 57494 [red]武汉 从未收到数据" in " ".join(result.stdout.split())) == (1, True)
    daemon.udp().send(wire.status(wire.now()))
    daemon.wait_for_health(stations_ok=1)
    result = run(*command, "--json")
    assert (result.returncode, json.loads(result.stdout)["stations"][0]["state"]) == (0, "ok")
    daemon.stop()
    result = run(*command)
    assert (result.returncode, "no lls-ingest answers at" in result.stderr) == (1, True)
