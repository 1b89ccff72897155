"""Standard error is a file here, which `JOURNAL_STREAM` names."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.support.process import COMMAND
from tests.support.waiting import PATIENCE_S, wait_until


def as_journal(path):
    path.touch()
    return {"JOURNAL_STREAM": f"{path.stat().st_dev}:{path.stat().st_ino}"}


def lines_of(tmp_path, *command, **variables):
    path = tmp_path / "journal"
    with path.open("w") as stream:
        subprocess.run(command, stderr=stream, env=os.environ | as_journal(path) | variables, check=False)
    return path.read_text().splitlines()


def test_each_event_has_its_priority_before_the_same_json(daemon):
    with daemon.log.open("w") as log:
        daemon.spawn(stderr=log, env=as_journal(daemon.log) | {"LLS_INGEST_TYPO": "1"})
    wait_until(lambda: '"ready"' in daemon.log.read_text())
    daemon.config.write_text("center = 1\nlimit = 2")
    daemon.process.send_signal(signal.SIGHUP)
    wait_until(lambda: '"reload_failed"' in daemon.log.read_text())
    daemon.process.terminate()
    assert daemon.process.wait(PATIENCE_S) == 0
    seen = {(line[:3], json.loads(line[3:])["level"]) for line in daemon.log.read_text().splitlines()}
    assert seen == {("<3>", "error"), ("<4>", "warning"), ("<6>", "info")}


@pytest.mark.parametrize("stream", ["another", "nonsense"])
def test_an_inherited_variable_changes_nothing(daemon, tmp_path, stream):
    daemon.fork(env=as_journal(tmp_path / stream) if stream == "another" else {"JOURNAL_STREAM": stream}).stop()
    assert {line[0] for line in daemon.log.read_text().splitlines()} == {"{"}


@pytest.mark.parametrize("option", ["--lang=en", "--lang=zh", "--no-such-option"])
def test_every_line_of_a_refused_start_is_an_error_in_english(tmp_path, option):
    (path := tmp_path / "bad.toml").write_text("center = 1\nlimit = 2")
    lines = lines_of(tmp_path, COMMAND, "run", "--config", path, option)
    plain = lines_of(tmp_path, COMMAND, "run", "--config", path, option.replace("zh", "en"), JOURNAL_STREAM="")
    assert len(plain) > 1
    assert lines == [f"<3>{line}" for line in plain]


def test_a_commands_warning_is_a_warning(tmp_path):
    (path := tmp_path / "empty.toml").touch()
    (line,) = lines_of(tmp_path, COMMAND, "check-config", "--quiet", "--config", path)
    assert line.startswith(f"<4>warning: {path} is empty")


def test_the_traceback_of_a_broken_installation_is_an_error(tmp_path):
    code = "import sys; from lls_ingest.cli import main; sys.modules['numpy'] = None; main()"
    lines = lines_of(tmp_path, sys.executable, "-c", code, "run")
    assert lines[-1].startswith("<3>ModuleNotFoundError")
    assert {(line[:3], line.count("<3>")) for line in lines} == {("<3>", 1)}
