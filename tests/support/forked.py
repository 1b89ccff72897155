"""The command in a process of its own, forked from a server that has imported the package already.

Those imports cost more than most tests do. Signals, descriptors, output and exit status are the real ones.
"""

import multiprocessing
import multiprocessing.connection
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

from lls_ingest.cli.commands import SUMMARIES, module_of

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([*map(module_of, SUMMARIES), "lls_ingest.settings.variables", "nats"])
_DESCRIPTORS_PER_MESSAGE = 253
_LOCK = threading.Lock()  # An exit status can be read only once, and each start reads those of all processes.


class Forked:
    """Used like `subprocess.Popen`. Its output is added to the files at the paths `stdout` and `stderr`.

    It is given `descriptors` as systemd gives them: numbered from 3, and announced in its environment.
    """

    def __init__(self, arguments, *, stdout=os.devnull, stderr, env=None, descriptors=()):
        self.args = ["lls-ingest", *map(str, arguments)]
        ours, theirs = socket.socketpair()
        given = (self.args, os.environ | (env or {}), stdout, stderr, theirs, len(descriptors))
        self._process = _CONTEXT.Process(target=_main, args=given)
        with ours, theirs, _LOCK:
            self._process.start()
            for at in range(0, len(descriptors), _DESCRIPTORS_PER_MESSAGE):
                socket.send_fds(ours, [b"."], descriptors[at : at + _DESCRIPTORS_PER_MESSAGE])
        self.pid = self._process.pid

    def poll(self):
        with _LOCK:
            return self._process.exitcode

    def wait(self, timeout=None):
        if not multiprocessing.connection.wait([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _main(arguments, environment, stdout, stderr, channel, count):
    from lls_ingest.cli import main

    for number, path in ((1, stdout), (2, stderr)):
        descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(environment)
    _take_descriptors(channel, count)
    time.tzset()
    sys.argv = arguments
    main()


def _take_descriptors(channel, count):
    """The kernel gives each the lowest free number, so all that the server left open is closed first."""
    last = os.dup2(channel.detach(), 3 + count)
    os.closerange(3, last)
    os.closerange(last + 1, os.sysconf("SC_OPEN_MAX"))
    with socket.socket(fileno=last) as moved:
        for _ in range(0, count, _DESCRIPTORS_PER_MESSAGE):
            socket.recv_fds(moved, 1, _DESCRIPTORS_PER_MESSAGE)
    if count:
        os.environ.update(LISTEN_PID=str(os.getpid()), LISTEN_FDS=str(count))
