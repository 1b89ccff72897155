"""A small Debian root, made once, for systemd-nspawn to boot and for buildah to build on."""

import os
import shutil

import pytest

from tests.system.bundles import make_bundle, relocate_cpython
from tests.system.root import bootstrap

TOOLS = ("apt-get", "buildah", "debootstrap", "ip", "nsenter", "patchelf", "qemu-x86_64-static", "systemd-nspawn")


@pytest.fixture(scope="session")
def debian(tmp_path_factory):
    if os.geteuid() or not all(map(shutil.which, TOOLS)):
        pytest.skip(f"needs root and {', '.join(TOOLS)}")
    with bootstrap(tmp_path_factory.mktemp("debian")) as root:
        yield root


@pytest.fixture(scope="session")
def cpython(debian):
    return relocate_cpython(debian, debian.with_name("cpython"))


@pytest.fixture(scope="session")
def bundle(cpython):
    """For this machine's processor, and Debian 12's glibc, which that CPython needs."""
    folder = cpython.with_name("dist")
    make_bundle(folder, f"--arch={os.uname().machine}", f"--cpython={cpython}", "--glibc=2.36")
    (archive,) = folder.glob("*.tar.gz")
    return archive
