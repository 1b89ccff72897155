"""A command imports only what it uses. Each is run in a new interpreter, which says at its exit what it has loaded."""

import subprocess
import sys
from importlib import import_module
from pkgutil import iter_modules

import pytest
import typer

import lls_ingest
from lls_ingest.cli import app_for
from lls_ingest.cli.commands import SUMMARIES
from tests.support import wire
from tests.support.process import run

_COMMAND = """
import atexit, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
from lls_ingest.cli import main
main()
"""
_SLOW = {"aiohttp", "asyncio", "lxml", "numpy", "pyarrow", "pydantic", "pydantic_settings", "rich", "structlog"}
_SLOW |= {"prometheus_client", "rich.progress", "lls_ingest.settings.model", "lls_ingest.formats.metadata"}


def slow_imports_of(*arguments, printing):
    result = subprocess.run([sys.executable, "-c", _COMMAND, *arguments], capture_output=True, text=True, check=False)
    assert printing in result.stdout, result.stderr
    return _SLOW.intersection(result.stderr.split())


@pytest.mark.parametrize(("option", "printing"), [("--version", "lls-ingest 0."), ("--help", "check-config")])
def test_help_and_version_import_nothing_slow(option, printing):
    assert slow_imports_of(option, printing=printing) == set()


def test_inspect_imports_neither_settings_nor_the_daemon(tmp_path):
    (path := tmp_path / wire.flash_file()).write_bytes(wire.stroke())
    assert slow_imports_of("inspect", path, printing="1 stroke") == {"numpy", "pydantic", "rich"}


def test_status_imports_no_numpy(daemon):
    daemon.start().configure(health={"http": daemon.events("ready")[0]["http"]})
    imported = slow_imports_of("status", "--lang=en", "--config", daemon.config, printing="Beijing time")
    assert imported == {"pydantic", "rich", "lls_ingest.settings.model"}


@pytest.mark.parametrize("name", SUMMARIES)
def test_the_summary_is_that_of_the_real_command(name):
    command = typer.main.get_command(app_for([name])).commands[name]
    assert command.params or command.commands
    assert command.get_short_help_str(1000) == SUMMARIES[name]


def test_every_module_with_a_command_is_listed():
    found = set()
    for module in (import_module(f"lls_ingest.cli.{each.name}") for each in iter_modules(lls_ingest.cli.__path__)):
        if hasattr(module, name := module.__name__.rpartition(".")[2]) or hasattr(module, "app"):
            found.add(name.replace("_", "-"))
    assert found == SUMMARIES.keys()


def test_an_argument_may_have_a_commands_name():
    assert "'status' does not exist" in run("inspect", "status").stderr


def test_every_public_name_is_found_and_no_other():
    assert all(getattr(lls_ingest, name) for name in lls_ingest.__all__)
    assert set(lls_ingest.__all__) <= set(dir(lls_ingest))
    with pytest.raises(AttributeError, match="has no attribute 'read_everything'"):
        _ = lls_ingest.read_everything
