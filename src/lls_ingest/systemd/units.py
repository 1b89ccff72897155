"""What the installed units say, with their drop-ins, as `systemctl show` tells it."""

import os
import re
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path

from lls_ingest.settings.address import Address
from lls_ingest.settings.fields import Transport

SERVICE, SOCKET = "lls-ingest.service", "lls-ingest.socket"
_TRANSPORTS: dict[str, Transport] = {"Datagram": "udp", "Stream": "tcp"}
_PATIENCE_S = 5.0


class Unit:
    def __init__(self, shown: str) -> None:
        self._properties = [line.partition("=")[::2] for line in shown.splitlines()]

    def value(self, name: str) -> str:
        return " ".join(value for key, value in self._properties if key == name)

    def paths(self, name: str) -> list[Path]:
        """Without the `-` and `+` that may stand before them."""
        return [Path(word.lstrip("-+")) for word in self.words(name)]

    def words(self, name: str) -> list[str]:
        with suppress(ValueError):
            return shlex.split(self.value(name))
        return self.value(name).split()

    def sockets(self) -> list[tuple[Transport, Address]]:
        found = []
        for address, kind in re.findall(r"(\S+) \((Datagram|Stream)\)", self.value("Listen")):
            with suppress(ValueError):  # A Unix socket, which the daemon reports itself.
                found.append((_TRANSPORTS[kind], Address.parse(address)))
        return found


def ask_systemd(name: str) -> Unit | None:
    """None where there is no systemd, no answer, or no such unit."""
    try:
        result = subprocess.run(["systemctl", "show", name], capture_output=True, timeout=_PATIENCE_S, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    unit = Unit(os.fsdecode(result.stdout))
    return unit if unit.value("LoadState") == "loaded" else None
