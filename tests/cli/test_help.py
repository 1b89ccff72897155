"""`--help`, and the Tab key in real shells."""

import os
import select
import shutil
import subprocess
from pathlib import Path

import pytest

from lls_ingest.cli.commands import JOBS
from tests.support.process import COMMAND, run
from tests.support.waiting import PATIENCE_S

BASH_COMPLETION = Path("/usr/share/bash-completion/bash_completion")
TYPED = {
    "lls-ingest check-c": "check-config",
    "lls-ingest --version maint": "maintenance",
    "lls-ingest metadata imp": "import",
    "lls-ingest maintenance start 54511 --unt": "--until",
    "lls-ingest export --format par": "parquet",
    "lls-ingest status --config lightn": "lightning.toml",
    "sudo lls-ingest recover --dry": "--dry-run",
}


@pytest.fixture
def place(tmp_path):
    (tmp_path / "lightning.toml").touch()
    (tmp_path / "sudo").symlink_to("/bin/true")  # fish completes behind a command only if that is installed.
    path = f"{Path(COMMAND).parent}:{os.environ['PATH']}:{tmp_path}"
    return {"cwd": tmp_path, "env": {"PATH": path, "HOME": str(tmp_path), "TERM": "dumb", "LANG": "C.UTF-8"}}


def test_help_has_whole_summaries_by_job_within_80_columns():
    text = run("--help", env=os.environ | {"COLUMNS": "80"}).stdout
    assert max(map(len, text.splitlines())) <= 80
    for job, commands in JOBS.items():
        assert job.startswith("Commands ")
        assert " ".join([f"{job}:", *map(" ".join, commands.items())]) in " ".join(text.split())


@pytest.mark.parametrize("name", ["metadata", "maintenance", "alarm"])
def test_help_cuts_no_summary_of_a_subcommand(name):
    listed = run(name, "--help").stdout.partition("Commands:")[2]
    assert (listed.endswith(".\n"), "..." in listed) == (True, False)


@pytest.mark.parametrize(
    ("shell", "setup"),
    [
        (["bash", "--norc"], f"source {BASH_COMPLETION}; source <(lls-ingest completion bash)"),
        (["zsh", "-f"], "bindkey -e; autoload compinit; compinit -uD; source <(lls-ingest completion zsh)"),
    ],
    ids=["bash", "zsh"],
)
def test_tab_completes_commands_options_choices_and_files(place, shell, setup):
    if not (shutil.which(shell[0]) and BASH_COMPLETION.exists()):
        pytest.skip(f"needs {shell[0]} and bash-completion")
    keyboard, terminal = os.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    with subprocess.Popen(["setsid", "--ctty", *shell, "-i"], **streams, **place) as process:
        try:
            _enter(keyboard, setup)
            for typed in TYPED:
                _enter(keyboard, f"{typed}\t\x01echo >>lines \x05")  # Ctrl-A and Ctrl-E: to the line's start and end.
        finally:
            process.kill()
            os.close(keyboard)
            os.close(terminal)
    completed = [f"{typed.rpartition(' ')[0]} {word}" for typed, word in TYPED.items()]
    assert (place["cwd"] / "lines").read_text().splitlines() == completed


def _enter(keyboard, keys):
    os.write(keyboard, f"{keys}; echo done$((6 * 7))\n".encode())
    screen = b""
    while b"done42" not in screen:
        assert select.select([keyboard], [], [], PATIENCE_S)[0], screen
        screen += os.read(keyboard, 4096)


@pytest.mark.skipif(not shutil.which("fish"), reason="needs fish")
def test_fish_offers_the_same(place):
    script = "lls-ingest completion fish | source; for line in $argv; complete -C $line; end"
    output = subprocess.check_output(["fish", "-c", script, *TYPED], text=True, timeout=4 * PATIENCE_S, **place)
    assert [line.partition("\t")[0] for line in output.splitlines()] == list(TYPED.values())
