"""systemd's side of a service: notifications, the watchdog, and passed descriptors.

The protocol is a few variables and a datagram socket (sd_notify(3), sd_listen_fds(3)). The Python bindings
that can send descriptors need a compiler, which our users' machines do not have.
"""

import array
import os
import socket
from collections.abc import Mapping, Sequence

from lls_ingest.logs.throttle import Throttle

_FIRST_PASSED_DESCRIPTOR = 3
_DESCRIPTORS_PER_MESSAGE = 250  # The kernel's SCM_MAX_FD is 253.
_STORE_TIMEOUT_S = 5.0


class ServiceManager:
    """Outside systemd every method does nothing."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._environment = environment
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        # Made now, since there may be no descriptor to spare when the watchdog is due.
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) if address else None
        self._throttle = Throttle()

    @property
    def is_present(self) -> bool:
        return self._socket is not None

    @property
    def has_store(self) -> bool:
        # systemd sets FDSTORE itself from version 254 on. Before that we can only assume our own unit.
        return self._socket is not None and self._environment.get("FDSTORE") != "0"

    @property
    def watchdog_s(self) -> float | None:
        is_ours = self._environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        microseconds = self._environment.get("WATCHDOG_USEC", "")
        return int(microseconds) / 1e6 if is_ours and microseconds.isdecimal() else None

    def passed_descriptors(self) -> list[tuple[int, str]]:
        """Each descriptor from a socket unit or the store, with its name."""
        count = self._environment.get("LISTEN_FDS", "")
        if self._environment.get("LISTEN_PID") != str(os.getpid()) or not count.isdecimal():
            return []
        names = self._environment.get("LISTEN_FDNAMES", "").split(":") + [""] * int(count)
        return list(enumerate(names[: int(count)], _FIRST_PASSED_DESCRIPTOR))

    def notify(self, **fields: object) -> None:
        self._send(fields, (), timeout_s=0)

    def store(self, name: str, descriptors: Sequence[int]) -> bool:
        """Asks systemd to hold descriptors for the next process. False if it could not be asked."""
        # Without FDPOLL=0 (systemd 246), a connection that is reset is thrown away with its unread bytes.
        fields = {"FDSTORE": 1, "FDNAME": name, "FDPOLL": 0}
        return all(
            self._send(fields, descriptors[at : at + _DESCRIPTORS_PER_MESSAGE])
            for at in range(0, len(descriptors), _DESCRIPTORS_PER_MESSAGE)
        )

    def remove_from_store(self, name: str) -> bool:
        return self._send({"FDSTOREREMOVE": 1, "FDNAME": name}, ())

    def close(self) -> None:
        if self._socket:
            self._socket.close()

    def _send(
        self, fields: Mapping[str, object], descriptors: Sequence[int], timeout_s: float = _STORE_TIMEOUT_S
    ) -> bool:
        if not self._socket:
            return False
        lines = (f"{key}={value}".replace("\n", " ") for key, value in fields.items())
        rights = [(socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", descriptors))] if descriptors else []
        try:
            self._socket.settimeout(timeout_s)
            self._socket.sendmsg(["\n".join(lines).encode(errors="replace")], rights, 0, self._address)
        except OSError as error:
            self._throttle.warning("notify_failed", error=str(error))
            return False
        return True
