"""A small Debian root, made once, for systemd-nspawn to boot and for buildah to build on."""

import os
import shutil

import pytest

from tests.system.root import bootstrap

TOOLS = ("apt-get", "buildah", "debootstrap", "ip", "nsenter", "systemd-nspawn")


@pytest.fixture(scope="session")
def debian(tmp_path_factory):
    if os.geteuid() or not all(map(shutil.which, TOOLS)):
        pytest.skip(f"needs root and {', '.join(TOOLS)}")
    with bootstrap(tmp_path_factory.mktemp("debian")) as root:
        yield root
