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


def test_list_in_degrees_and_minutes_is_imported_once_the_option_says_so(daemon, tmp_path):
    (tmp_path / "list.csv").write_text("站号,站名,经度,纬度,海拔\nX0007,东塬,11320,3045,3175\n")
    command = ["metadata", "import", tmp_path / "list.csv", "--config", daemon.config]
    assert "--positions" in run(*command).stderr
    run(*command, "--positions", "degrees-minutes", "--elevations", "decimetres")
    assert "113.3333 30.7500 317.5" in " ".join(run("metadata", "list", "--config", daemon.config).stdout.split())


def test_export_holds_what_its_name_says(daemon, tmp_path):
    import_text(daemon, plain())
    export = ["metadata", "export", "--config", daemon.config, "--output"]
    for name, start in {"a.XLSX": b"PK", "a.csv": b"\xef\xbb\xbf", "a.xml": b"<?xml"}.items():
        run(*export, tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(start)
    for name, *options in (["b.xls"], ["b.json"], ["b.xlsx", "--format", "plain"]):
        result = run(*export, tmp_path / name, *options)
        assert (result.returncode, "the formats are" in result.stderr, (tmp_path / name).exists()) == (2, True, False)
