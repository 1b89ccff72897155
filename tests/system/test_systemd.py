"""The shipped units under a real systemd, installed by the shipped script on a machine with no network."""

import re
from datetime import timedelta

import pytest

from tests.support import wire
from tests.support.storm import storm
from tests.support.waiting import wait_until
from tests.system.host import Machine
from tests.system.restart import connect_amid_frames, finish_frames, is_open, wait_for_frames
from tests.system.root import boot

UNITS = ["lls-ingest.service", "lls-ingest.socket"]
NOW = wire.now()


@pytest.fixture(scope="module")
def booted(debian):
    with boot(debian) as root_and_pid:
        yield root_and_pid


@pytest.fixture
def machine(booted):
    """With the daemon freshly started on the shipped configuration and an empty archive."""
    with Machine(*booted) as machine:
        machine.run("systemctl", "stop", *UNITS)
        machine.run("sh", "-c", "rm -rf /var/lib/lls-ingest/* /run/systemd/system/lls-ingest*")
        machine.run("cp", "/source/config/lls-ingest.toml", "/etc/lls-ingest/")
        machine.run("systemctl", "daemon-reload")
        machine.run("systemctl", "start", "lls-ingest")
        yield machine


def override(machine, settings):
    folder = "/run/systemd/system/lls-ingest.service.d"
    machine.run("sh", "-c", f'mkdir {folder} && echo "[Service]\n{settings}" > {folder}/test.conf')
    machine.run("systemctl", "daemon-reload")
    machine.run("systemctl", "restart", "lls-ingest")


def test_systemd_understands_every_line_of_the_units(machine):
    assert machine.run("systemd-analyze", "verify", *(f"/etc/systemd/system/{unit}" for unit in UNITS)) == ""


def test_sandbox_exposure_is_2_or_less(machine):
    report = machine.run("systemd-analyze", "security", "lls-ingest.service")
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0


def test_unprivileged_daemon_writes_files_that_others_can_read(machine):
    machine.udp().send(wire.stroke(1, NOW))
    wait_for_frames(machine, [wire.stroke(1, NOW)])
    assert machine.run("ps", "-o", "user:20=", "-p", machine.show("MainPID")).strip() == "lls-ingest"
    path = f"/var/lib/lls-ingest/{wire.flash_file(NOW)}"
    assert "1 stroke" in machine.run("runuser", "-u", "nobody", "--", "lls-ingest", "inspect", path)
    wait_until(lambda: machine.show("StatusText").startswith("Storing: 1 frames archived"))


@pytest.mark.parametrize("ports_held_by", ["socket unit", "descriptor store"])
def test_restarts_in_a_storm_lose_no_frame_and_drop_no_connection(machine, ports_held_by):
    if ports_held_by == "descriptor store":
        machine.run("systemctl", "stop", *UNITS)
        machine.run("systemctl", "start", "--job-mode=ignore-dependencies", "lls-ingest")
    connections = [machine.tcp() for _ in range(12)]
    with storm([*connections, *(machine.udp() for _ in range(4))]) as sent:
        for _ in range(3):
            size = len(machine.archived())
            wait_until(lambda: len(machine.archived()) > size + 20_000)  # noqa: B023
            mode = "replace" if ports_held_by == "socket unit" else "ignore-dependencies"
            machine.run("systemctl", "restart", f"--job-mode={mode}", "lls-ingest")
    wait_for_frames(machine, sent)
    assert all(map(is_open, connections))
    assert machine.quarantined() == []
    assert machine.show("ActiveState", UNITS[1]) == ("active" if ports_held_by == "socket unit" else "inactive")
    wait_until(lambda: machine.show("NFileDescriptorStore") == "0")


def test_restart_keeps_as_many_connections_as_are_allowed_with_every_frame(machine):
    links, frames = connect_amid_frames(machine, 16_000)
    machine.run("systemctl", "restart", "lls-ingest")
    finish_frames(machine, links, frames)
    wait_until(lambda: machine.show("NFileDescriptorStore") == "0")


def test_handover_outlasts_starts_that_are_refused(machine):
    links, frames = connect_amid_frames(machine, 1000)
    machine.run("sed", "-i", "s|^centre|center|", "/etc/lls-ingest/lls-ingest.toml")
    machine.run("systemctl", "restart", "lls-ingest", status=1)
    wait_until(lambda: int(machine.show("NRestarts")) >= 2)
    machine.run("sed", "-i", "s|^center|centre|", "/etc/lls-ingest/lls-ingest.toml")
    finish_frames(machine, links, frames)


def test_python_without_memfd_create_hands_over_inside_the_sandbox(machine):
    (machine.root / "opt/old-python").mkdir(exist_ok=True)
    (machine.root / "opt/old-python/sitecustomize.py").write_text("import os\ndel os.memfd_create")
    override(machine, "Environment=PYTHONPATH=/opt/old-python")
    links, frames = connect_amid_frames(machine, 1)
    machine.run("systemctl", "restart", "lls-ingest")
    finish_frames(machine, links, frames)


def test_upgrade_under_traffic_loses_nothing_and_keeps_the_configuration(machine):
    machine.run("sed", "-i", "s/BABJ/BCWH/", "/etc/lls-ingest/lls-ingest.toml")
    with storm([machine.tcp(), machine.udp()]) as sent:
        pid = machine.show("MainPID")
        machine.run("/source/scripts/install.sh")
        assert machine.show("MainPID") == pid
        machine.run("systemctl", "restart", "lls-ingest")
    wait_for_frames(machine, sent)
    assert "no earlier version" in machine.run("/source/scripts/install.sh", "rollback", status=1)
    machine.udp().send(wire.status(NOW))
    wait_until(lambda: wire.status_file(NOW).replace("BABJ", "BCWH") in machine.files())


def test_frames_sent_while_the_daemon_is_down_start_it_and_are_archived(machine):
    frames = wire.strokes(range(2), NOW)
    machine.run("systemctl", "stop", "lls-ingest.service")
    machine.udp().send(frames[0])
    machine.tcp().sendall(frames[1])
    wait_for_frames(machine, frames)


def test_watchdog_replaces_a_daemon_that_hangs_and_nothing_is_lost(machine):
    override(machine, "WatchdogSec=3")
    pid, tcp = machine.show("MainPID"), machine.tcp()
    fed_at = machine.show("WatchdogTimestampMonotonic")
    wait_until(lambda: machine.show("WatchdogTimestampMonotonic") != fed_at)
    machine.run("kill", "-STOP", pid)
    tcp.sendall(wire.stroke(1, NOW))
    wait_until(lambda: machine.show("SubState") == "stop-watchdog")
    machine.run("kill", "-CONT", pid, status=None)
    wait_until(lambda: machine.show("NRestarts") == "1" and machine.show("SubState") == "running")
    tcp.sendall(wire.stroke(2, NOW))
    wait_for_frames(machine, wire.strokes([1, 2], NOW))


def test_restart_keeps_the_frames_that_could_not_be_written(machine):
    frames = wire.strokes(range(500), NOW)
    machine.run("runuser", "-u", "lls-ingest", "--", "mkdir", f"/var/lib/lls-ingest/{wire.flash_file(NOW)}")
    machine.tcp().sendall(b"".join(frames))
    wait_until(lambda: machine.show("StatusText").startswith("NOT STORING"))
    machine.run("systemctl", "restart", "lls-ingest")
    machine.run("rmdir", f"/var/lib/lls-ingest/{wire.flash_file(NOW)}")
    wait_for_frames(machine, frames)


def test_reload_applies_a_good_file_and_fails_on_a_bad_one(machine):
    pid, config = machine.show("MainPID"), "/etc/lls-ingest/lls-ingest.toml"
    machine.run("sed", "-i", "s|192.0.2.0/24|127.0.0.2|", config)
    machine.run("systemctl", "reload", "lls-ingest")
    wait_until(lambda: machine.events("reloaded"))
    machine.run("sed", "-i", "s|^centre|center|", config)
    machine.run("systemctl", "reload", "lls-ingest", status=1)
    machine.udp("127.0.0.2").send(wire.stroke(1, NOW))
    wait_for_frames(machine, [wire.stroke(1, NOW)])
    assert machine.show("MainPID") == pid


def test_closed_day_is_judged_inside_the_sandbox_at_low_priority(machine):
    command, day = "/opt/lls-ingest/bin/lls-ingest", f"{NOW - timedelta(days=2):%Y-%m-%d}"
    machine.run(
        command, "simulate", "-o", "/tmp/storm.bin", f"--start={day}", "--duration=120", "--sensor-fault=1:deaf"
    )
    machine.run(command, "merge", "/tmp/storm.bin", "--into", "/var/lib/lls-ingest")
    # One look from inside, since the job lasts only a second.
    job = "$(grep -ls '[a]udit.job' /proc/[0-9]*/cmdline | sed s/cmdline//)"
    look = f"until job={job}; grep -qsx 1000 ${{job}}oom_score_adj; do sleep 0.02; done; cut -d' ' -f19 ${{job}}stat"
    assert machine.run("timeout", "60", "sh", "-c", look) == "19\n"
    (judged,) = wait_until(lambda: machine.events("quality_judged"))
    assert (judged["day"], judged["stations_with_findings"], machine.show("OOMPolicy")) == (day, 1, "continue")
