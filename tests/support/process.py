"""The command, run as an operator runs it.

A test that says how the process is to be started gets the installed script. The others get a fork, which is quicker.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import NamedTemporaryFile

from tests.support import wire
from tests.support.forked import Forked
from tests.support.log import Log
from tests.support.waiting import PATIENCE_S, wait_until

COMMAND = str(Path(sys.executable).with_name("lls-ingest"))
ROOT = Path(__file__).parents[2]
_PORTS = iter(range(20_000, 32_000))
LOOPBACK = [{"transport": transport, "address": "127.0.0.1:0"} for transport in ("udp", "tcp")]


def run(*arguments, **options):
    if options:
        command = [COMMAND, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False, **options)
    with NamedTemporaryFile("r") as stdout, NamedTemporaryFile("r") as stderr:
        process = Forked(arguments, stdout=stdout.name, stderr=stderr.name)
        try:
            return subprocess.CompletedProcess(process.args, process.wait(2 * PATIENCE_S), stdout.read(), stderr.read())
        finally:
            process.kill()


def free_port():
    """For what must be at the same port again after a restart. Below the range that the kernel hands out."""
    for port in _PORTS:
        with (
            suppress(OSError),
            socket.socket(socket.AF_UNIX) as claim,
            socket.socket() as tcp,
            socket.socket(type=socket.SOCK_DGRAM) as udp,
        ):
            claim.bind(f"\0lls-ingest-tests/port/{port}")
            tcp.bind(("127.0.0.1", port))
            udp.bind(("127.0.0.1", port))
            claim.detach()  # Held until this process ends, so that no other is given the port while it is closed.
            return port
    raise AssertionError("no free port")


def toml(settings):
    lines = []
    for section, tables in settings.items():
        for table in tables if isinstance(tables, list) else [tables]:
            lines.append(f"[[{section}]]" if isinstance(tables, list) else f"[{section}]")
            lines += [f"{key} = {json.dumps(value)}" for key, value in table.items()]
    return "\n".join(lines)


def settings_for(data, **sections):
    """Settings that collide with nothing else on the machine."""
    base = {"archive": {"directory": str(data)}, "health": {"interval_s": 0.05, "http": "127.0.0.1:0"}}
    return {"listen": LOOPBACK} | sections | {name: keys | sections.get(name, {}) for name, keys in base.items()}


def assert_balanced(totals):
    outcomes = ("archived", "duplicate", "rejected", "dropped", "pending")
    assert totals["bytes_received"] == sum(totals[f"bytes_{outcome}"] for outcome in outcomes), totals


class Observed(ExitStack):
    """A daemon seen from outside: its ports, its log and its files."""

    data: Path

    def events(self, name):
        raise NotImplementedError

    def address(self, index):
        host, _, port = self.events("ready")[-1]["listeners"][index]["address"].rpartition(":")
        return host.strip("[]"), int(port)

    def udp(self, source="127.0.0.1", index=0):
        return self._connect(socket.SOCK_DGRAM, source, index)

    def tcp(self, source="127.0.0.1", index=1):
        return self._connect(socket.SOCK_STREAM, source, index)

    def _connect(self, kind, source, index):
        family, host = (socket.AF_INET6, "::1") if ":" in source else (socket.AF_INET, "127.0.0.1")
        sock = self.enter_context(socket.socket(family, kind))
        sock.settimeout(PATIENCE_S)
        sock.bind((source, 0))
        sock.connect((host, self.address(index)[1]))
        if kind == socket.SOCK_STREAM:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return sock

    def files(self):
        contents = {}
        for path in sorted(self.data.glob("*.bin")):
            try:
                contents[path.name] = path.read_bytes()
            except FileNotFoundError:
                continue
        return contents

    def archived(self):
        return b"".join(self.files().values())

    def quarantined(self):
        files = sorted((self.data / "quarantine").glob("*.jsonl"))
        return [json.loads(line) for file in files for line in file.read_text().split("\n")[:-1]]

    def has_health(self, **wanted):
        health = self.events("health")[-1:]
        return health and wanted.items() <= health[0].items() and health[0]


class DaemonProcess(Observed):
    def __init__(self, folder):
        super().__init__()
        self.data = folder / "data"
        self.config = folder / "lls-ingest.toml"
        self.log = folder / "log.jsonl"
        self.process, self._log = None, Log(self.log)
        self.configure()

    def configure(self, **sections):
        self.config.write_text(toml(settings_for(self.data, **sections)))
        return self

    def spawn(self, *, prefix=(), env=None, **options):
        command = [*prefix, COMMAND, "run", "--config", str(self.config)]
        self._own(subprocess.Popen(command, env=os.environ | (env or {}), **options))

    def _own(self, process):
        self.process = process
        self.callback(process.wait)
        self.callback(process.kill)

    def start(self, **options):
        if not options:
            return self.fork()
        with self.log.open("wb") as log:
            self.spawn(stderr=log, **options)
        return self._wait_until_ready()

    def fork(self, **options):
        self.log.write_bytes(b"")
        self._own(Forked(["run", "--config", self.config], stderr=self.log, **options))
        return self._wait_until_ready()

    def _wait_until_ready(self):
        self._log = Log(self.log)
        wait_until(lambda: self.events("ready") or self.process.poll() is not None)
        assert self.events("ready"), self.log.read_text()
        return self

    def events(self, name):
        return self._log.events(name)

    def wait_for(self, name, count=1):
        return wait_until(lambda: self.events(name)[count - 1 : count])[0]

    def wait_for_health(self, **wanted):
        return wait_until(lambda: self.has_health(**wanted))

    def wait_for_frames(self, frames):
        """Exactly these strokes, each once, in any order."""
        wait_until(lambda: sum(path.stat().st_size for path in self.data.glob("*.bin")) >= 88 * len(frames), 90)
        assert sorted(wire.split(self.archived())) == sorted(frames)

    def wait_for_archive(self, expected):
        wait_until(lambda: len(self.archived()) >= len(expected))
        assert self.archived() == expected

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            response = opener.open(f"http://{self.events('ready')[0]['http']}{path}", timeout=PATIENCE_S)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            return response.status, response.read().decode()

    def stations(self):
        return {station["id"]: station for station in json.loads(self.get("/api/stations")[1])}

    def freeze(self):
        """Until `thaw`, whatever is sent stays in the kernel."""
        self.process.send_signal(signal.SIGSTOP)
        wait_until(lambda: Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(") ")[2][0] == "T")

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self, number=signal.SIGTERM, status=0):
        """Returns the final totals, after checking the exit status and every byte account in the log."""
        self.process.send_signal(number)
        self.thaw()
        assert self.process.wait(PATIENCE_S) == status, self.log.read_text()[-3000:]
        (totals,) = self.events("stopped")
        for account in (*self.events("health"), totals):
            assert_balanced(account)
        return totals

    def kill(self):
        self.process.kill()
        self.process.wait()
