"""Which configuration the commands take."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pytest

import lls_ingest.cli
from tests.support import wire
from tests.support.installed import CONFIG, SERVICE_UID, WITHOUT_PRIVILEGES, Installed
from tests.support.process import COMMAND, ROOT, free_port, run
from tests.support.waiting import wait_until

STATIONS = ROOT / "config" / "example-stations.csv"
USING_INSTALLED = f"note: using {CONFIG}, the installed configuration\n"


@pytest.fixture
def installed(tmp_path):
    return Installed(tmp_path)


def in_effect(result):
    assert result.returncode == 0, result.stderr
    return tuple(re.search(rf'^{key} +"(.*)"', result.stdout, re.M)[1] for key in ("centre", "archive.directory"))


def test_no_command_reads_its_configuration_past_the_lookup():
    sources = (path.read_text() for path in Path(lls_ingest.cli.__file__).parent.glob("*.py"))
    assert {call for source in sources for call in re.findall(r"load_settings\(\w*", source)} == {"load_settings(None"}


def test_the_flag_outranks_the_variable_and_that_the_installed_file(installed):
    for centre in ("BCSH", "BCGZ"):
        (installed.here / centre).write_text(f'centre = "{centre}"')
    results = [
        installed.run("check-config", "-c", "BCSH", LLS_INGEST_CONFIG="BCGZ"),
        installed.run("check-config", LLS_INGEST_CONFIG="BCGZ"),
        installed.run("check-config", LLS_INGEST_CONFIG=""),
        installed.run("check-config", LLS_INGEST_CONFIG="/dev/null"),
    ]
    assert [(in_effect(each)[0], each.stderr) for each in results] == [
        ("BCSH", ""),
        ("BCGZ", "note: using BCGZ, from LLS_INGEST_CONFIG\n"),
        ("BCWH", USING_INSTALLED),
        ("BABJ", "note: using the defaults\n"),
    ]


def test_the_note_spoils_neither_json_nor_quiet(installed):
    result = installed.run("maintenance", "list", "--json")
    assert (result.returncode, json.loads(result.stdout), result.stderr) == (0, [], USING_INSTALLED)
    result = installed.run("check-config", "--quiet")
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")


def test_a_data_folder_or_a_variable_for_the_archive_keeps_the_defaults(installed):
    result = installed.run("check-config", LLS_INGEST_ARCHIVE__DIRECTORY="/srv/x")
    assert (in_effect(result), "LLS_INGEST_ARCHIVE__DIRECTORY is set" in result.stderr) == (("BABJ", "/srv/x"), True)
    assert in_effect(installed.run("check-config", LLS_INGEST_CENTRE="BCSH")) == ("BCSH", "/var/lib/lls-ingest")
    (installed.here / "data").mkdir()
    result = installed.run("check-config")
    assert in_effect(result) == ("BABJ", f"{installed.here}/data")
    assert f"since ./data is here. For the installed service, add --config {CONFIG}" in result.stderr


@pytest.mark.parametrize(("text", "folder"), [("", "data"), ('archive.directory = "~/a"', "a")])
def test_a_relative_archive_is_the_services(installed, text, folder):
    installed.config.write_text(text)
    for options in ([], ["--config", CONFIG]):
        assert in_effect(installed.run("check-config", *options))[1] == f"/var/lib/lls-ingest/{folder}"


def test_a_named_file_keeps_the_relative_archive_that_is_here(installed):
    installed.config.write_text('archive.directory = "a"')
    (installed.here / "a").mkdir()
    assert in_effect(installed.run("check-config", "--config", CONFIG))[1] == f"{installed.here}/a"
    assert in_effect(installed.run("check-config"))[1] == "/var/lib/lls-ingest/a"


@pytest.mark.parametrize(("closed", "cure"), [("file", "as a member of group lls-ingest"), ("folder", "let this user")])
def test_an_installed_file_that_may_not_be_read_is_an_error_with_its_cure(installed, closed, cure):
    path = installed.config if closed == "file" else installed.config.parent
    os.chown(path, 1, SERVICE_UID)
    path.chmod(0o750)
    result = installed.run("metadata", "import", STATIONS, prefix=WITHOUT_PRIVILEGES)
    assert (result.returncode, list(installed.here.iterdir())) == (2, [])
    assert f"error: {CONFIG}: Permission denied: run the command with sudo, or {cure}" in result.stderr


def test_what_needs_no_file_works_beside_a_bad_installed_one(installed, daemon):
    installed.config.write_text("center = 1")
    http = daemon.start().events("ready")[0]["http"]
    assert json.loads(installed.run("status", "--json", "--http", http).stdout)["storing"]
    assert json.loads(installed.run("status", "--json", LLS_INGEST_HEALTH__HTTP=http).stdout)["storing"]
    (installed.here / "a.bin").write_bytes(wire.stroke())
    result = installed.run("export", "a.bin")
    assert (result.returncode, json.loads(result.stdout)["kind"]) == (0, "stroke")
    assert result.stderr.startswith("warning: going on without the installed configuration")


def test_merge_takes_the_installed_centre_only_for_the_installed_archive(installed):
    (installed.here / wire.flash_file()).write_bytes(wire.stroke())
    for into, folder, centre in [("/var/lib/lls-ingest", installed.home, "BCWH"), ("b", installed.here / "b", "BABJ")]:
        assert installed.run("merge", wire.flash_file(), "--into", into).returncode == 0
        assert [path.name for path in folder.glob("*.bin")] == [wire.flash_file().replace("BABJ", centre)]


def test_export_prefers_the_metadata_beside_the_files(installed):
    (installed.here / "a").mkdir()
    (installed.here / "a/a.bin").write_bytes(wire.stroke())
    assert installed.run("export", "a/a.bin").stderr == USING_INSTALLED
    assert installed.run("metadata", "import", STATIONS, LLS_INGEST_ARCHIVE__DIRECTORY="a").returncode == 0
    assert installed.run("export", "a/a.bin").stderr == ""


def test_all_that_root_leaves_in_the_archive_is_the_services(installed, daemon):
    assert installed.run("metadata", "import", STATIONS).returncode == 0
    station = next(installed.home.glob("*.xml")).name.split("_I_")[1][:5]
    assert installed.run("maintenance", "start", station, "--for=1h").returncode == 0
    daemon.configure(archive={"directory": str(installed.home)}).data = installed.home
    daemon.start().udp().send(wire.stroke(1, wire.now()) + b"noise")
    wait_until(daemon.archived)
    daemon.stop()
    assert installed.run("recover").returncode == 0
    assert [path for path in installed.home.rglob("*") if path.lstat().st_uid != SERVICE_UID] == []


@pytest.mark.parametrize("command", ["run", "status", "check-config"])
def test_a_wrong_variable_is_named(monkeypatch, command):
    monkeypatch.setenv("LLS_INGEST_CONFIG", "/nowhere.toml")
    result = run(command)
    error = "error: /nowhere.toml: No such file or directory: check the path in LLS_INGEST_CONFIG, or unset it\n"
    assert (result.returncode, result.stdout, result.stderr.endswith(error)) == (2, "", True)


def start_without_flag(daemon, prefix=(), **options):
    with daemon.log.open("wb") as log:
        daemon.process = daemon.enter_context(subprocess.Popen([*prefix, COMMAND, "run"], stderr=log, **options))
    daemon.callback(daemon.process.kill)
    return daemon.wait_for("ready")


def test_run_takes_the_variable_and_reloads_its_file(daemon):
    ready = start_without_flag(daemon, env=os.environ | {"LLS_INGEST_CONFIG": str(daemon.config)})
    assert (ready["config"], daemon.events("variable_ignored")) == (str(daemon.config), [])
    daemon.configure(limits={"connections": 7}).process.send_signal(signal.SIGHUP)
    assert daemon.wait_for("reloaded")["changed"] == ["limits.connections"]


def test_run_never_takes_the_installed_file(installed, daemon):
    ports = {"LLS_INGEST_LISTEN": f'[{{"address": "127.0.0.1:{free_port()}"}}]', "LLS_INGEST_HEALTH__HTTP": ""}
    ready = start_without_flag(
        daemon, installed.prefix, cwd=installed.here, env=os.environ | installed.variables | ports
    )
    assert (ready["config"], ready["directory"]) == (None, f"{installed.here}/data")


@pytest.mark.parametrize("given_by", ["file", "variable"])
def test_a_chinese_path_in_an_ascii_locale_works_or_has_its_cause_named(tmp_path, given_by):
    (path := tmp_path / "a.toml").write_text('archive.directory = "/srv/闪电"' * (given_by == "file"))
    variables = os.environ | {"LC_ALL": "C"}
    if given_by == "variable":
        variables["LLS_INGEST_ARCHIVE__DIRECTORY"] = "/srv/闪电"
    assert in_effect(run("check-config", "-c", path, env=variables))[1] == "/srv/闪电"
    result = run("check-config", "-c", path, env=variables | {"PYTHONUTF8": "0"})
    cause = "archive.directory: has characters that this locale's encoding, ascii, lacks: set PYTHONUTF8=1"
    assert (result.returncode, cause in result.stderr) == (2, True)
