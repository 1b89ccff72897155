"""HTTP and `status` beside a disk that does not answer."""

import asyncio
import io
import os
import shutil
import subprocess
import threading
from contextlib import contextmanager

import aiohttp
import pytest

from lls_ingest.settings.model import Settings
from lls_ingest.web.disk_reader import DiskReader
from tests.support import wire
from tests.support.in_process import running
from tests.support.process import COMMAND, settings_for
from tests.support.waiting import PATIENCE_S, until


@contextmanager
def hanging(folder):
    """Every call that names a path in `folder` waits. Yields the names of the threads that were held."""
    answers, held = threading.Event(), []

    def hang(call):
        def hung(path, *arguments, **options):
            if str(path).startswith(str(folder)):
                held.append(threading.current_thread().name)
                assert held[-1] not in ("MainThread", "http"), f"an event loop waits for {path}"
                answers.wait()
            return call(path, *arguments, **options)

        return hung

    with pytest.MonkeyPatch.context() as patch:
        for module, name in [(io, "open"), *((os, name) for name in ("open", "stat", "lstat", "statvfs", "scandir"))]:
            patch.setattr(module, name, hang(getattr(module, name)))
        try:
            yield held
        finally:
            answers.set()


async def test_every_route_answers_and_few_threads_wait(tmp_path, monkeypatch):
    monkeypatch.setattr("lls_ingest.archive.writing.daily._STALLED_S", 1.0)
    monkeypatch.setattr("lls_ingest.web.routes._PLOT_PATIENCE_S", 1.0)
    now, plot = wire.now(), "/api/stations/114.05E30.60N/today"
    async with running(tmp_path, now) as daemon, aiohttp.ClientSession() as session:

        async def get(path):
            async with (
                asyncio.timeout(PATIENCE_S),
                session.get(f"http://{daemon.events('ready')[0]['http']}{path}") as got,
            ):
                return got.status, await (got.json() if got.content_type == "application/json" else got.text())

        await daemon.deliver(wire.status(now))
        files = (await get("/api/status"))[1]["files"]
        assert [file["frames"] for file in files] == [1]
        with hanging(tmp_path) as held:
            daemon.daemon.reload(lambda: Settings.model_validate(settings_for(tmp_path)))
            daemon.udp().send(wire.stroke(1, now))
            for _ in range(2):
                assert set(await asyncio.gather(*map(get, [plot] * 10))) == {(503, "the disk does not answer\n")}
            await until(lambda: daemon.has_health(problem="the disk does not answer"))
            for _, status in await asyncio.gather(*map(get, ["/api/status"] * 10)):
                assert (status["storing"], status["problem"]) == (False, "the disk does not answer")
                assert status["files"] == files
            assert [(await get(path))[0] for path in ("/", "/metrics", "/api/stations", "/healthz")] == [200] * 3 + [
                503
            ]
            assert held.count("http read") == 2
        await until(lambda: daemon.events("reloaded") and daemon.has_health(problem=None, frames_archived=2))
        assert len((await get(plot))[1]["unix_s"]) == 1


async def test_read_that_nobody_waits_for_is_given_up():
    has_begun, is_closed = threading.Event(), threading.Event()

    def endless():
        try:
            while True:
                yield has_begun.set()
        finally:
            is_closed.set()

    reader = DiskReader(PATIENCE_S)
    task = asyncio.create_task(reader.collect(endless()))
    await until(has_begun.is_set)
    task.cancel()
    assert await reader.collect(number for number in (1, 2)) == [1, 2]
    assert is_closed.is_set()


def test_status_command_never_touches_the_archive(daemon, tmp_path):
    if not shutil.which("strace"):
        pytest.skip("needs strace")
    daemon.configure(health={"http": daemon.start().events("ready")[0]["http"]})
    trace = tmp_path / "trace"
    command = ["strace", "-f", "-etrace=%file", "-o", trace, COMMAND, "status", "--config", daemon.config]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if "ptrace" in result.stderr.lower():
        pytest.skip("needs the right to trace a process")
    assert "Storing" in result.stdout
    assert str(daemon.config) in trace.read_text()
    assert str(daemon.data) not in trace.read_text()
