"""Running commands, and reaching a daemon that lives in another network namespace."""

import ctypes
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support.process import Observed

_CLONE_NEWNET = 0x40000000


def sh(*command, status=0):
    result = subprocess.run(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
        check=False,
    )
    assert status in (None, result.returncode), f"{command}\n{result.stdout[-4000:]}"
    return result.stdout


def in_namespace(namespace, work):
    """Sockets that `work` makes belong to that network namespace for good."""

    def enter_and_work():
        with Path(namespace).open() as file:
            assert ctypes.CDLL(None).setns(file.fileno(), _CLONE_NEWNET) == 0
        return work()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(enter_and_work).result()


def json_events(text, name):
    return [json.loads(line) for line in text.splitlines() if f'"event": "{name}"' in line]


class Machine(Observed):
    """A booted container. The daemon is reached on the container's own loopback."""

    def __init__(self, root, init_pid):
        super().__init__()
        self.root = root
        self.data = root / "var/lib/lls-ingest"
        self._pid = init_pid

    def run(self, *command, status=0):
        environment = ["env", "-i", "PATH=/usr/local/bin:/usr/sbin:/usr/bin", "LANG=C.UTF-8"]
        return sh("nsenter", "--target", self._pid, "--all", *environment, *command, status=status)

    def show(self, name, unit="lls-ingest.service"):
        return self.run("systemctl", "show", "--value", f"--property={name}", unit).strip()

    def events(self, name):
        invocation = f"_SYSTEMD_INVOCATION_ID={self.show('InvocationID')}"
        return json_events(self.run("journalctl", "--output=cat", invocation), name)

    def address(self, index):
        return "127.0.0.1", 18484

    def in_network(self, work):
        return in_namespace(f"/proc/{self._pid}/ns/net", work)

    def _connect(self, *arguments):
        connect = super()._connect
        return self.in_network(lambda: connect(*arguments))
