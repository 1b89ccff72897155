"""A stand-in for systemd's end of the notification socket. tests/system has the real one."""

import fcntl
import os
import socket
import sys
import threading
from contextlib import suppress

# Numbers the descriptors from 3 and sets LISTEN_PID, which only the new process itself can do.
_LAUNCHER = """
import os, sys
descriptors = list(map(int, sys.argv[1].split()))
for number, descriptor in enumerate(descriptors, 3):
    os.dup2(descriptor, number)
    os.close(descriptor)
os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS=str(len(descriptors)))
os.execvp(sys.argv[2], sys.argv[2:])
"""


class Manager:
    def __init__(self, daemon):
        self.store = []
        self._messages = []
        self._daemon = daemon
        self._socket = daemon.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
        self._socket.bind("")
        self._socket.setblocking(False)
        self._lock, self._closing = threading.Lock(), threading.Event()
        reader = threading.Thread(target=self._read_on)
        reader.start()
        daemon.callback(self._remove, None)
        daemon.callback(reader.join)
        daemon.callback(self._closing.set)

    def start(self, activated=(), *, launch=None, prefix=(), **env):
        """`launch` is the daemon's `start`, or its `spawn` where it is not to get ready."""
        self.messages()
        passed = [(sock.fileno(), "lls-ingest.socket") for sock in activated] + self.store
        copies = [fcntl.fcntl(descriptor, fcntl.F_DUPFD, len(passed) + 3) for descriptor, _ in passed]
        env["NOTIFY_SOCKET"] = "@" + self._socket.getsockname()[1:].decode()
        env["LISTEN_FDNAMES"] = ":".join(name for _, name in passed)
        try:
            if launch or prefix or "PYTHONPATH" in env:
                prefix = [sys.executable, "-c", _LAUNCHER, " ".join(map(str, copies)), *prefix]
                (launch or self._daemon.start)(prefix=prefix, env=env, pass_fds=copies)
            else:
                self._daemon.fork(env=env, descriptors=copies)
        finally:
            for descriptor in copies:
                os.close(descriptor)
        self.messages()
        return self._daemon

    def names(self):
        self.messages()
        return [name for _, name in self.store]

    def messages(self):
        with self._lock, suppress(BlockingIOError):
            while True:
                text, descriptors, _, _ = socket.recv_fds(self._socket, 4096, 253)
                message = dict(line.split("=", 1) for line in text.decode().splitlines())
                self._messages.append(message)
                self.store += [(descriptor, message["FDNAME"]) for descriptor in descriptors]
                if "FDSTOREREMOVE" in message:
                    self._remove(message["FDNAME"])
        return self._messages

    def _read_on(self):
        """The kernel queues only ten messages, and a stop sends more."""
        while not self._closing.wait(0.05):
            self.messages()

    def _remove(self, name):
        for entry in [entry for entry in self.store if name in (None, entry[1])]:
            self.store.remove(entry)
            os.close(entry[0])
