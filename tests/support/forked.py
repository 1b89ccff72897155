"""The command in a process of its own, forked from a server that has imported the package already.

Those imports cost more than most tests do. Signals, descriptors, output and exit status are the real ones.
"""

import multiprocessing
import multiprocessing.connection
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["lls_ingest.cli", "lls_ingest.daemon.process", "nats"])
_LOCK = threading.Lock()  # An exit status can be read only once, and each start reads those of all processes.


class Forked:
    """Used like `subprocess.Popen`. Its output is added to the files at the paths `stdout` and `stderr`."""

    def __init__(self, arguments, *, stdout=os.devnull, stderr):
        self.args = ["lls-ingest", *map(str, arguments)]
        self._process = _CONTEXT.Process(target=_main, args=(self.args, dict(os.environ), stdout, stderr))
        with _LOCK:
            self._process.start()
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


def _main(arguments, environment, stdout, stderr):
    from lls_ingest.cli import main

    for number, path in ((1, stdout), (2, stderr)):
        descriptor = os.open(path, os.O_WRONLY | os.O_APPEND)
        os.dup2(descriptor, number)
        os.close(descriptor)
    os.environ.clear()
    os.environ.update(environment)
    time.tzset()
    sys.argv = arguments
    main()
