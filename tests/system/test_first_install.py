"""The bundle on a machine with no network and no Python. The tests run in the order of that machine's life."""

import shutil
from pathlib import Path

import pytest

from tests.support import wire
from tests.support.waiting import wait_until
from tests.system.bundles import INSTALL, UNPACKED, install, unpack
from tests.system.host import Machine
from tests.system.restart import wait_for_frames
from tests.system.root import boot_bare

CONFIG = "/etc/lls-ingest/lls-ingest.toml"
CERTIFICATES = "etc/pki/tls/certs/ca-bundle.crt"
"""Where the relatives of Red Hat keep them."""
NOW = wire.now()
FRAMES = wire.strokes(range(2), NOW)


@pytest.fixture(scope="module")
def bare(debian, bundle):
    with boot_bare(debian) as booted, Machine(*booted) as machine:
        machine.run("sh", "-c", "rm -r /usr/bin/python3* /usr/lib/python3* /usr/lib/*/libexpat*")
        (machine.root / CERTIFICATES).parent.mkdir(parents=True)
        shutil.move(machine.root / "etc/ssl/certs/ca-certificates.crt", machine.root / CERTIFICATES)
        unpack(bundle, machine)
        yield machine


@pytest.fixture(scope="module")
def machine(bare):
    assert "usermod -aG lls-ingest" in install(bare)
    bare.run("systemctl", "enable", "--now", "lls-ingest")
    bare.udp().send(FRAMES[0])
    bare.tcp().sendall(FRAMES[1])
    return bare


def test_all_that_is_missing_is_named_at_once(bare):
    bare.run("cp", "-r", UNPACKED, "/srv/unfit")
    spoil = "chmod -R a+rX . && rm -r python && printf 'glibc 2.99\\nlibraries libnone.so.1' > target"
    bare.run("sh", "-c", f"cd /srv/unfit && {spoil} && mv wheels/numpy-* wheels/numpy-2-cp311-cp311-linux_s390x.whl")
    shown = 'mount -t tmpfs -o noexec,size=9m tmpfs /opt && exec runuser -u nobody -- /srv/unfit/install.sh "$@"'
    english, chinese = (
        bare.run("unshare", "--mount", "sh", "-c", shown, "sh", *options, status=1)
        for options in ([], ["--lang", "zh"])
    )
    bare.run("rm", "-r", "/srv/unfit")
    faults = ["root", "python/bin", "s390x", "glibc 2.99", "libnone.so.1", "Python 3.11", "noexec", "MiB"]
    for output, is_english in ((english, True), (chinese, False)):
        assert [fault in line for fault, line in zip(faults, output.splitlines()[1:], strict=True)] == [True] * 8
        assert {line.isascii() for line in output.splitlines()} == {is_english}


def test_locale_chooses_the_language_and_its_encoding(bare):
    assert "本机满足" in install(bare, "check", variables=["LANG=zh_CN.UTF-8"])
    assert "本机满足" in bare.run("sh", "-c", 'LANG=zh_CN.GBK "$0" check | iconv -f GBK -t UTF-8', INSTALL)
    assert "can take" in install(bare, "check", "--lang=en", variables=["LANG=zh_CN.UTF-8"])


def test_second_installer_waits_its_turn(bare):
    assert "another install.sh" in bare.run("flock", "/run/lls-ingest-install.lock", INSTALL, status=1)


def test_daemon_receives_with_the_python_of_the_bundle(machine):
    wait_for_frames(machine, FRAMES)
    assert machine.run("readlink", f"/proc/{machine.show('MainPID')}/exe").startswith("/opt/lls-ingest/versions/")


def test_python_of_the_bundle_trusts_what_the_machine_trusts(machine):
    count = "import ssl; print(len(ssl.create_default_context().get_ca_certs()))"
    assert int(machine.run("/opt/lls-ingest/bin/python", "-c", count)) > 0


def test_any_user_can_run_the_program_and_read_the_docs_but_not_the_tokens(machine):
    as_nobody = "runuser", "-u", "nobody", "--"
    machine.run(*as_nobody, "/opt/lls-ingest/bin/python", "-c", "import lls_ingest, nats, nkeys, pyarrow, ssl")
    assert machine.run(*as_nobody, "lls-ingest", "--version").startswith("lls-ingest ")
    machine.run(*as_nobody, "test", "-r", "/usr/local/share/doc/lls-ingest/../config/lls-ingest.toml")
    machine.run(*as_nobody, "test", "-r", "/usr/local/share/bash-completion/completions/lls-ingest")
    machine.run(*as_nobody, "test", "-r", CONFIG, status=1)
    machine.run("runuser", "-u", "nobody", "-g", "lls-ingest", "--", "lls-ingest", "check-config", "-c", CONFIG)


def test_numpy_of_the_bundle_runs_on_an_emulated_kvm64(machine):
    if machine.run("uname", "-m") != "x86_64\n":
        pytest.skip("needs x86-64")
    shutil.copy(Path(shutil.which("qemu-x86_64-static")), machine.root / "usr/local/bin")
    emulated = "qemu-x86_64-static", "-cpu", "kvm64", "/opt/lls-ingest/current/bin/python", "-m", "lls_ingest"
    wait_for_frames(machine, FRAMES)
    (daily,) = machine.files()
    path = f"/var/lib/lls-ingest/{daily}"
    assert "2 stroke" in machine.run(*emulated, "inspect", path)
    assert "SSE4.2" in machine.run(*emulated, "export", path, "--output=/tmp/frames.parquet", status=2)


def test_uninstall_is_refused_while_frames_wait_in_memory(machine):
    blocked = f"/var/lib/lls-ingest/{wire.status_file(NOW)}"
    machine.run("mkdir", blocked)
    machine.udp().send(wire.status(NOW))
    wait_until(lambda: machine.show("StatusText").startswith("NOT STORING"))
    assert "would be lost" in install(machine, "uninstall", status=1)
    machine.run("rmdir", blocked)
    wait_until(lambda: machine.show("StatusText").startswith("Storing"))


def test_uninstall_keeps_the_archive_and_the_configuration(machine):
    files = wait_until(machine.files)
    assert "no earlier version" in install(machine, "rollback", script="/opt/lls-ingest/install.sh", status=1)
    install(machine, "uninstall", script="/opt/lls-ingest/install.sh")
    assert (machine.show("LoadState"), machine.show("MainPID")) == ("not-found", "0")
    left = machine.run("find", "/etc", "/opt", "/usr/local", "-name", "*lls-ingest*")
    assert left.split() == ["/etc/lls-ingest", CONFIG]
    assert machine.files() == files
