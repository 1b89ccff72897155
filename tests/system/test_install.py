"""The package as users install it: outside the checkout, with nothing but what it declares."""

import subprocess
import sys

import pytest

from tests.support.process import ROOT
from tests.system.host import sh


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_package_runs_outside_the_checkout(tmp_path, source):
    (wheel,) = (ROOT / "wheels").glob("lls_ingest-*.whl")
    wanted = ["--no-index", wheel] if source == "wheel" else [f"git+file://{ROOT}"]
    sh(sys.executable, "-m", "venv", tmp_path / "venv")
    sh(tmp_path / "venv/bin/pip", "install", "--find-links", ROOT / "wheels", *wanted)
    demo = [tmp_path / "venv/bin/python", ROOT / "scripts/demo.py"]
    output = subprocess.check_output(demo, cwd=tmp_path, env={"DEMO_SECONDS": "2"}, text=True)
    assert "Damage        none" in output
    assert sh(tmp_path / "venv/bin/lls-ingest", "--version").startswith("lls-ingest ")
