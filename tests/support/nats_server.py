"""Real nats-server processes on loopback."""

import asyncio
import shutil
import subprocess
from contextlib import ExitStack, suppress

import nats
import pytest

from tests.support.process import free_port
from tests.support.waiting import wait_until

PROGRAM = shutil.which("nats-server") or shutil.which("nats-server", path="/usr/sbin")


class Cluster(ExitStack):
    def __init__(self, folder, size=1, options=()):
        if not PROGRAM:
            pytest.skip("needs nats-server")
        super().__init__()
        self._folder, self._options = folder, list(map(str, options))
        self.ports = {f"n{number}": (free_port(), free_port()) for number in range(size)}
        self.urls = [f"nats://127.0.0.1:{port}" for port, _ in self.ports.values()]
        self.processes = {}

    def __enter__(self):
        for name in self.ports:
            self.start(name)
        return self

    def start(self, name):
        port, cluster_port = self.ports[name]
        command = [PROGRAM, "--jetstream", "--addr=127.0.0.1", f"--port={port}"]
        command += [f"--name={name}", f"--store_dir={self._folder / name}", *self._options]
        if len(self.ports) > 1:
            routes = ",".join(f"nats://127.0.0.1:{other}" for _, other in self.ports.values())
            command += ["--cluster_name=test", f"--cluster=nats://127.0.0.1:{cluster_port}", f"--routes={routes}"]
        log = self._folder / f"{name}.log"
        with log.open("wb") as stream:
            process = self.processes[name] = subprocess.Popen(command, stderr=stream)
        self.callback(process.wait)
        self.callback(process.kill)
        wait_until(lambda: "Server is ready" in log.read_text())

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def ask(self, question):
        """The answer to `question(jetstream)`, or None while the servers cannot give one."""

        async def quiet(_error):
            pass

        async def ask():
            async with await nats.connect(self.urls, error_cb=quiet, max_reconnect_attempts=1) as client:
                return await question(client.jetstream(timeout=2))

        with suppress(nats.errors.Error):
            return asyncio.run(ask())
