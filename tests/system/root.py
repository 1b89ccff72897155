"""A small Debian root, and a machine booted from it with the service installed."""

import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.process import ROOT
from tests.support.waiting import wait_until
from tests.system.host import Machine, sh

STARTED = ("running", "degraded")


@contextmanager
def bootstrap(folder):
    """Removes `folder` at the end."""
    query = ["apt-get", "indextargets", "--format=$(REPO_URI)", "Codename: bookworm", "Origin: Debian"]
    if not (mirrors := os.environ.get("DEBIAN_MIRROR", "").split() or sh(*query).split()):
        sh("apt-get", "update")
        mirrors = sh(*query).split()
    packages = "--include=systemd,dbus,procps,python3,python3-venv"
    try:
        sh("debootstrap", "--variant=minbase", packages, "bookworm", folder / "root", *mirrors[:1])
        yield folder / "root"
    finally:
        sh("rm", "-rf", "--one-file-system", folder)


@contextmanager
def boot(debian):
    """With the service installed from wheels/, and started."""
    with boot_bare(debian) as root_and_pid:
        machine = Machine(*root_and_pid)
        machine.run("/source/scripts/install.sh")
        machine.run("systemctl", "enable", "--now", "lls-ingest")
        yield root_and_pid


@contextmanager
def boot_bare(debian):
    """Boots a copy with no network, and yields what `Machine` takes."""
    root = Path(tempfile.mkdtemp(dir=debian.parent)) / "booted"
    sh("cp", "-a", debian, root)
    options = ["--boot", "--private-network", "--register=no", "--keep-unit", f"--bind-ro={ROOT}:/source"]
    with (
        root.with_name("console").open("wb") as console,
        subprocess.Popen(
            ["systemd-nspawn", f"--directory={root}", *options], stdin=subprocess.DEVNULL, stdout=console
        ) as nspawn,
    ):
        try:
            pid = wait_until(lambda: _init_of(nspawn))
            machine = Machine(root, pid)
            wait_until(lambda: machine.run("systemctl", "is-system-running", status=None).strip() in STARTED)
            yield root, pid
        finally:
            nspawn.send_signal(signal.SIGTERM)


def _init_of(nspawn):
    for pid in Path(f"/proc/{nspawn.pid}/task/{nspawn.pid}/children").read_text().split():
        with suppress(FileNotFoundError, ProcessLookupError):
            if Path(f"/proc/{pid}/comm").read_text() == "systemd\n":
                return pid
    return None
