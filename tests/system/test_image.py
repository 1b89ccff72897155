"""The Dockerfile, built on the Debian root and run in a network namespace of its own."""

import json
import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from tests.support import wire
from tests.support.process import ROOT
from tests.support.waiting import PATIENCE_S, wait_until
from tests.system.host import in_namespace, json_events, sh

INSIDE, OUTSIDE = "172.31.84.2", "172.31.84.1"


@pytest.fixture(scope="module")
def buildah(debian):
    storage = debian.with_name("containers")
    command = ["buildah", "--storage-driver=vfs", f"--root={storage}/root", f"--runroot={storage}/run"]
    base = sh(*command, "from", "scratch").strip()
    sh(*command, "add", base, debian, "/")
    sh(*command, "commit", "--rm", base, "base")
    options = ["--isolation=chroot", "--format=docker", "--pull-never", "--build-arg=BASE=localhost/base"]
    sh("unshare", "--net", *command, "build", *options, "--tag=lls-ingest", ROOT)
    return command


@pytest.fixture
def network():
    """Two namespaces with a cable between them, and no way out."""
    names = inside, outside = [f"lls-{side}-{os.getpid()}" for side in ("in", "out")]
    try:
        for name in names:
            sh("ip", "netns", "add", name)
        sh(
            "ip",
            "-n",
            inside,
            "link",
            "add",
            "eth0",
            "type",
            "veth",
            "peer",
            "name",
            "eth0",
            "netns",
            outside,
        )
        for name, address in zip(names, (INSIDE, OUTSIDE), strict=True):
            sh("ip", "-n", name, "address", "add", f"{address}/24", "dev", "eth0")
            sh("ip", "-n", name, "link", "set", "eth0", "up")
            sh("ip", "-n", name, "link", "set", "lo", "up")
        yield [f"/run/netns/{name}" for name in names]
    finally:
        for name in names:
            sh("ip", "netns", "delete", name, status=None)


def youngest_descendant(pid):
    children = "".join(task.read_text() for task in Path(f"/proc/{pid}/task").glob("*/children")).split()
    return youngest_descendant(children[-1]) if children else int(pid)


def test_image_takes_frames_from_outside_into_its_volume_as_an_ordinary_user(buildah, network, tmp_path):
    image = json.loads(sh(*buildah, "inspect", "--type=image", "lls-ingest"))["Docker"]["config"]
    (volume,) = image["Volumes"]
    data, log = tmp_path / "volume", tmp_path / "log"
    data.mkdir()
    os.chown(data, 18484, 18484)
    container = sh(*buildah, "from", "--pull-never", "lls-ingest").strip()
    run = ["nsenter", f"--net={network[0]}", *buildah, "run", "--isolation=chroot"]
    health_check = [*run, container, *image["Healthcheck"]["Test"][1:]]
    sh(*health_check, status=1)

    frames = wire.strokes([1, 2], wire.now())

    def send():
        for kind, frame in zip((socket.SOCK_DGRAM, socket.SOCK_STREAM), frames, strict=True):
            with socket.socket(type=kind) as sensor:
                sensor.connect((INSIDE, 18484))
                sensor.sendall(frame)

    command = [*run, f"--volume={data}:{volume}", container, *image["Entrypoint"], *image["Cmd"]]
    with (
        log.open("wb") as stream,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=stream) as engine,
    ):
        try:
            wait_until(lambda: json_events(log.read_text(), "ready") or engine.poll() is not None)
            assert engine.poll() is None, log.read_text()
            in_namespace(network[1], send)
            wait_until(lambda: sum(file.stat().st_size for file in data.glob("*.bin")) == 176)
            sh(*health_check)
        finally:
            if engine.poll() is None:
                os.kill(youngest_descendant(engine.pid), signal.SIGTERM)
        assert engine.wait(PATIENCE_S) == 0

    (file,) = data.glob("*.bin")
    assert (sorted(wire.split(file.read_bytes())), file.stat().st_uid) == (frames, 18484)
    assert sh(*run, container, "sh", "-c", "test ! -e /source && id -u").strip() == "18484"
