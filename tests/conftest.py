import locale
import os
import sys
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support.process import DaemonProcess

# Or each worker, and each process that a test starts, would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# Tests read English in UTF-8, whatever the developer's locale. Those of the language set their own.
for _name in [name for name in os.environ if name.startswith(("LANG", "LC_"))]:
    del os.environ[_name]
os.environ["LANG"] = "C.UTF-8"
locale.setlocale(locale.LC_CTYPE, "C.UTF-8")

# No test may find a service that is installed on this machine, not even in a fixture of a wider scope.
os.environ["LLS_INGEST_CONFIG"] = os.devnull

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _clean_environment(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("LLS_INGEST_", "NOTIFY_SOCKET", "LISTEN_", "WATCHDOG_", "JOURNAL_STREAM")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("LLS_INGEST_CONFIG", os.devnull)


@pytest.fixture
def daemon(tmp_path):
    """The real command, not yet started."""
    with DaemonProcess(tmp_path) as process:
        yield process


@pytest.fixture
def daemons(tmp_path):
    """Makes further ones, each in a folder of its own."""
    with ExitStack() as stack:

        def another(name, **sections):
            (tmp_path / name).mkdir()
            return stack.enter_context(DaemonProcess(tmp_path / name)).configure(**sections)

        yield another


def pytest_collection_modifyitems(items):
    """The soak is the longest test, so it starts first and the others run beside it."""
    items.sort(key=lambda item: item.path.parent.name != "soak")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """CI installs everything that a test needs, so there a skip would hide a fault."""
    report = yield
    if report.skipped and os.environ.get("LLS_TESTS_MAY_NOT_SKIP"):
        report.outcome, report.longrepr = "failed", f"skipped where no test may be: {report.longrepr}"
    return report


def pytest_make_parametrize_id(val, argname):
    """Frames hold the present time, and every worker must come to the same names."""
    return argname if isinstance(val, bytes) else None
