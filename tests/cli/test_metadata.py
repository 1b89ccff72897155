import os

import pytest

from tests.support.metadata import plain
from tests.support.process import run


def import_text(daemon, text):
    daemon.config.with_name("import").write_text(text)
    return run("metadata", "import", daemon.config.with_name("import"), "--config", daemon.config)


def test_commands_import_all_or_nothing_and_export_what_import_reads(daemon, tmp_path):
    (tmp_path / "good.xml").write_text(plain())
    (tmp_path / "bad.xml").write_text(plain({"StationID": "1"}))
    config = ["--config", daemon.config]
    result = run("metadata", "import", tmp_path / "good.xml", tmp_path / "bad.xml", *config)
    assert (result.returncode, "bad.xml, line 5: StationID" in result.stderr, daemon.data.exists()) == (1, True, False)
    run("metadata", "import", tmp_path / "good.xml", *config)
    assert "54511 北京 116.4690 39.8067" in " ".join(run("metadata", "list", *config).stdout.split())
    for form in ("annex-b", "plain", "csv"):
        assert import_text(daemon, run("metadata", "export", "--format", form, *config).stdout).stdout.startswith(
            "Records: 0 added, 1 known"
        )


def test_what_root_imports_stays_the_daemons_own(daemon):
    if os.geteuid():
        pytest.skip("needs root")
    daemon.data.mkdir()
    os.chown(daemon.data, 18484, 18484)
    import_text(daemon, plain())
    assert {path.stat().st_uid for path in daemon.data.rglob("*")} == {18484}
