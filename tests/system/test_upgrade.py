"""From release 761a98f, as its own script installed it, and back. The tests run in the order of that machine's life."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.support.process import ROOT
from tests.support.storm import storm
from tests.support.waiting import wait_until
from tests.system.bundles import INSTALL, install, unpack
from tests.system.host import Machine, sh
from tests.system.restart import is_open, wait_for_frames
from tests.system.root import boot_bare

RELEASE = "761a98f"
OLD = "lls-ingest 0.1.0\n"
COMMAND, PYTHON = "/opt/lls-ingest/bin/lls-ingest", "/opt/lls-ingest/bin/python"
CONFIG, SOCKET = "/etc/lls-ingest/lls-ingest.toml", "/etc/systemd/system/lls-ingest.socket"
DROP_IN = "etc/systemd/system/lls-ingest.service.d/operator.conf"
PAUSE_S = 0.03
"""So that a storm outlasts an upgrade on a loaded machine."""


def has_release():
    return not subprocess.run(
        ["git", "-C", ROOT, "cat-file", "-e", RELEASE], capture_output=True, check=False
    ).returncode


@pytest.fixture(scope="module")
def booted(debian, bundle):
    if not has_release():
        pytest.skip(f"needs the commit {RELEASE}: git fetch --unshallow")
    with boot_bare(debian) as booted:
        machine, source = Machine(*booted), booted[0] / "root/released"
        shutil.copytree(ROOT / "wheels", source / "wheels", ignore=shutil.ignore_patterns("lls_ingest-*", "pyarrow-*"))
        sh("sh", "-c", f'git -C "$0" archive {RELEASE} | tar -xC "$1"', ROOT, source)
        sh(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", source / "wheels", source)
        machine.run("/root/released/scripts/install.sh")
        machine.run("sed", "-i", "s/^Backlog=.*/Backlog=1000/", SOCKET)
        machine.run("sed", "-i", "s/BABJ/BCWH/", CONFIG)
        machine.run("systemctl", "enable", "lls-ingest")
        (machine.root / DROP_IN).parent.mkdir()
        unpack(bundle, machine)
        yield booted


@pytest.fixture
def machine(booted):
    """With the daemon freshly started on an empty archive."""
    with Machine(*booted) as machine:
        machine.run("systemctl", "stop", "lls-ingest.socket", "lls-ingest.service")
        machine.run("sh", "-c", "rm -rf /var/lib/lls-ingest/*")
        set_drop_in(machine, "Nice=1")
        machine.run("systemctl", "start", "lls-ingest")
        yield machine


def set_drop_in(machine, line):
    (machine.root / DROP_IN).write_text(f"[Service]\n{line}\n")
    machine.run("systemctl", "daemon-reload")


def after_each(machine, command, script):
    """Returns the variables under which the installer runs the script whenever it has used that command."""
    folder = machine.root / f"root/after-{command}"
    folder.mkdir(exist_ok=True)
    (folder / command).write_text(f'#!/bin/sh\n/usr/bin/{command} "$@" || exit\n{script}\n')
    (folder / command).chmod(0o755)
    return [f"PATH=/root/after-{command}:/usr/bin"]


def kill_upgrade(machine, command, condition):
    variables = after_each(machine, command, f"if {condition}; then touch /root/killed; kill -KILL 0; fi")
    machine.run("env", *variables, "setsid", "--wait", INSTALL, status=None)
    (machine.root / "root/killed").unlink()


def running_version(machine):
    python = machine.run("cat", f"/proc/{machine.show('MainPID')}/cmdline").split("\0")[0]
    return machine.run(python, "-m", "lls_ingest", "--version")


def versions(machine):
    return sorted(path.name.rpartition("-")[0] for path in (machine.root / "opt/lls-ingest/versions").iterdir())


def test_upgrade_that_is_killed_half_way_leaves_a_program_that_starts(machine):
    links = [machine.tcp(), machine.udp()]
    with storm(links, PAUSE_S) as sent:
        kill_upgrade(machine, "ln", "[ -L /opt/lls-ingest/versions/*/wheels ]")
        machine.run("systemctl", "restart", "lls-ingest")
        kill_upgrade(machine, "mv", "[ -L /opt/lls-ingest/current ]")
        machine.run("systemctl", "restart", "lls-ingest")
    wait_for_frames(machine, sent)
    assert (running_version(machine), machine.run(PYTHON, "-m", "lls_ingest", "--version")) == (OLD, OLD)


def test_version_that_refuses_the_real_configuration_is_not_taken(machine):
    pid = machine.show("MainPID")
    set_drop_in(machine, "Environment=LLS_INGEST_ARCHIVE__LATE_DAYS=soon")
    assert "late_days" in install(machine, status=1).lower()
    assert (machine.show("MainPID"), machine.run(COMMAND, "--version"), versions(machine)) == (pid, OLD, ["0.1.0"])


def test_upgrade_under_traffic_loses_nothing_and_keeps_what_the_operator_changed(machine):
    """Each visible change is a rename, so what is seen after each is what a kill could leave."""
    modules = f"[ ! -e /proc/{machine.show('MainPID')} ] || [ -d /opt/lls-ingest/lib/*/site-packages/lls_ingest ]"
    look = f"{COMMAND} --version && {PYTHON} -m site | grep -q /opt/lls-ingest/.*site-packages && ({modules})"
    variables = after_each(machine, "mv", f"({look} || echo broken) >> /root/states 2>&1")
    connections = [machine.tcp() for _ in range(3)]
    with storm([*connections, machine.udp()], PAUSE_S) as sent:
        assert f"Kept your {SOCKET}" in install(machine, variables=variables)
    wait_for_frames(machine, sent)
    assert all(map(is_open, connections))
    assert machine.quarantined() == []

    new = running_version(machine)
    assert list(dict.fromkeys((machine.root / "root/states").read_text().splitlines(keepends=True))) == [OLD, new]
    assert versions(machine) == ["0.1.0", new.split()[1]]
    assert not (machine.root / "opt/lls-ingest/lib").exists()
    assert all("_BCWH_" in name for name in machine.files())
    shown = machine.show("Backlog", "lls-ingest.socket"), machine.show("Nice"), machine.show("OOMPolicy")
    assert shown == ("1000", "1", "continue")


def test_rollback_is_refused_for_a_setting_that_the_old_version_lacks(machine):
    set_drop_in(machine, "Environment=LLS_INGEST_FRAMES__CHECKSUM=crc8-smbus:0")
    assert "crc8-smbus" in install(machine, "rollback", "--force", status=1)
    assert machine.run(COMMAND, "--version") != OLD


def test_rollback_names_the_stored_state_that_rules_it_out(machine):
    relay = json.dumps([{"transport": "tcp", "address": "127.0.0.1:9"}])
    set_drop_in(machine, f"Environment='LLS_INGEST_RELAY={relay}'")
    machine.run("systemctl", "restart", "lls-ingest")
    dialect = "--envelope=ddp", "--checksum=crc8-smbus:0", "--time-dialect=bcd"
    machine.run(COMMAND, "simulate", "--tcp=127.0.0.1:18484", "--speed=0", "--duration=30", *dialect)
    wait_until(machine.archived)
    machine.run("systemctl", "restart", "lls-ingest")  # Saves all state.
    output = install(machine, "rollback", status=1)
    assert [each for each in ("state/readers", "checksum rules", "modems", "time dialect") if each not in output] == []
    assert running_version(machine) != OLD


def test_rollback_under_traffic_loses_nothing_and_goes_no_further_when_run_again(machine):
    with storm([machine.tcp(), machine.udp()], PAUSE_S) as sent:
        install(machine, "rollback", script="/opt/lls-ingest/install.sh")
    wait_for_frames(machine, sent)
    assert "no earlier version" in install(machine, "rollback", status=1)
    assert running_version(machine) == OLD


def test_daemon_that_does_not_start_gets_its_version_back(machine):
    set_drop_in(machine, f"ExecStartPre=/bin/sh -c '{COMMAND} --version | grep -qF 0.1.0'")
    with storm([machine.tcp(), machine.udp()], PAUSE_S) as sent:
        assert "as it was" in install(machine, status=1)
    wait_for_frames(machine, sent)
    assert running_version(machine) == OLD
