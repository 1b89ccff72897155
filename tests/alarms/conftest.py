import os

import pytest

from tests.support import alarm_servers


@pytest.fixture(autouse=True)
def _no_proxy_of_the_host(monkeypatch):
    for name in list(os.environ):
        if name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)


@pytest.fixture
def robot():
    with alarm_servers.robot() as server:
        yield server


@pytest.fixture
def other_robot():
    with alarm_servers.robot() as server:
        yield server
