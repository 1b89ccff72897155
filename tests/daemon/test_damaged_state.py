"""Whatever has happened to a state file, the daemon starts, stores, answers and stops in good order."""

import asyncio
import json
import os
import re
import shutil
import tempfile
import urllib.request
from datetime import timedelta
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import wire
from tests.support.in_process import running
from tests.support.metadata import station_list
from tests.support.waiting import until

FILES = ("stations.json", "checksums.json", "months.json", "clock.json")
NOW = wire.now()
_TOKEN = re.compile(rb'"[^"]*"|[-+.\w]+')
NUMBERS = [b"1e999", b"-1e999", b"NaN", b"1797792293123456", b"-1797792293123456", b"9" * 400, b"1e10", b"-1", b"0"]
VALUES = [*NUMBERS, b"null", b"true", b"[]", b"{}", b'""', b'"nan"', b'"\\ud800"', b'"\\u0000"', b'"\xff"', b"[" * 9999]


def get(daemon, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{daemon.events('ready')[0]['http']}{path}", timeout=30) as response:
        return response.read()


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Left by a daemon with a registered station, one that it never heard, and a stranger with another checksum."""
    data = tmp_path_factory.mktemp("whole")
    (data / "inbox").mkdir()
    (data / "inbox/list.csv").write_text(
        station_list(("57494", "武汉", wire.WUHAN), ("54511", "北京", (116.47, 39.81)))
    )

    async def live():
        async with running(data, NOW) as daemon:
            await until(lambda: (data / "state/months.json").exists())
            await daemon.deliver(
                wire.status(NOW, work=b"11"), *wire.strokes(range(7), NOW, place=(100, 30), rule="xor8:0")
            )

    asyncio.run(live())
    assert all((data / "state" / name).exists() for name in FILES)
    return data


def survive(archive, damage):
    """Returns the names of what was set aside."""

    async def live(data):
        async with running(data, NOW + timedelta(seconds=1)) as daemon:
            await daemon.deliver(wire.stroke(77, NOW))
            await until(lambda: daemon.events("registry_loaded"))
            for path in ("/api/status", "/api/stations"):
                json.loads(await asyncio.to_thread(get, daemon, path), parse_constant=pytest.fail)
            assert b"lls_storing 1" in await asyncio.to_thread(get, daemon, "/metrics")
            await until(lambda: all(map(is_rewritten, ("months.json", "clock.json"))))
        assert wire.stroke(77, NOW) in daemon.archived()
        assert all(os.path.lexists(each["kept_as"]) for each in daemon.events("state_unusable"))
        return {Path(each["file"]).name for each in daemon.events("state_unusable")}

    def is_rewritten(name):
        return (state / name).is_file() and (state / name).stat().st_mtime > 0

    with tempfile.TemporaryDirectory() as folder:
        state = shutil.copytree(archive, Path(folder, "data")) / "state"
        damage(state)
        for path in state.glob("*.json"):
            os.utime(path, (0, 0))
        return asyncio.run(live(state.parent))


@st.composite
def damaged(draw, whole):
    if draw(st.integers(0, 4)) == 4:
        start = draw(st.integers(0, len(whole)))
        return whole[:start] + draw(st.binary(max_size=4)) + whole[draw(st.integers(0, len(whole))) :]
    tokens = [token for token in _TOKEN.finditer(whole) if whole[token.end() :][:1] != b":"]
    numbers = [token for token in tokens[1:] if token[0][:1].isdigit()]  # All but the version.
    places, values = draw(st.sampled_from([(numbers, NUMBERS), (numbers, NUMBERS), (tokens, VALUES)]))
    token, value = draw(st.sampled_from(places)), draw(st.sampled_from(values))
    return whole[: token.start()] + value + whole[token.end() :]


@settings(max_examples=int(os.environ.get("LLS_STATE_EXAMPLES", "40")))
@given(data=st.data())
def test_no_damage_keeps_the_daemon_from_working(archive, data):
    def damage(state):
        for name in FILES:
            (state / name).write_bytes(data.draw(damaged((state / name).read_bytes()), label=name))

    survive(archive, damage)


def test_whole_state_is_not_set_aside(archive):
    assert survive(archive, lambda _: None) == set()


@pytest.mark.parametrize(
    ("key", "value", "unusable"),
    [
        ("longitude", "1e999", {"stations.json", "checksums.json"}),
        ("latitude", "NaN", {"stations.json", "checksums.json"}),
        ("(?:arrived_s|latest_s|begun)", "1797792293123456", {"stations.json", "clock.json", "months.json"}),
    ],
)
def test_absurd_number_sets_its_file_aside(archive, key, value, unusable):
    def damage(state):
        for path in state.glob("*.json"):
            path.write_text(re.sub(f'("{key}":)[^,}}]+', rf"\g<1>{value}", path.read_text()))

    assert survive(archive, damage) == unusable


def test_station_repeated_without_end_is_set_aside(archive):
    def damage(state):
        saved = json.loads((state / "stations.json").read_text())
        (stranger,) = (each for each in saved["stations"] if not each["registered"])
        crowd = [stranger | {"id": str(number)} for number in range(100)]
        (state / "stations.json").write_text(json.dumps(saved | {"stations": crowd}))

    assert survive(archive, damage) == {"stations.json"}


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_other_things_in_place_of_the_files(archive, make):
    def damage(state):
        for name in FILES:
            (state / name).unlink()
            make(state / name)

    assert survive(archive, damage) == set(FILES)


def test_file_in_place_of_the_state_folder(archive):
    def damage(state):
        shutil.rmtree(state)
        state.touch()

    assert survive(archive, damage) == {"state"}
