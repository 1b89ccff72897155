"""A small Debian root, made once, for systemd-nspawn to boot and for buildah to build on."""

import os
import shutil

import pytest

from tests.system.host import sh

TOOLS = ("apt-get", "buildah", "debootstrap", "ip", "nsenter", "systemd-nspawn")


@pytest.fixture(scope="session")
def debian(tmp_path_factory):
    if os.geteuid() or not all(map(shutil.which, TOOLS)):
        pytest.skip(f"needs root and {', '.join(TOOLS)}")
    query = ["apt-get", "indextargets", "--format=$(REPO_URI)", "Codename: bookworm", "Origin: Debian"]
    if not (mirrors := os.environ.get("DEBIAN_MIRROR", "").split() or sh(*query).split()):
        sh("apt-get", "update")
        mirrors = sh(*query).split()
    folder = tmp_path_factory.mktemp("debian")
    packages = "--include=systemd,dbus,procps,python3,python3-venv"
    try:
        sh("debootstrap", "--variant=minbase", packages, "bookworm", folder / "root", *mirrors[:1])
        yield folder / "root"
    finally:
        sh("rm", "-rf", "--one-file-system", folder)
