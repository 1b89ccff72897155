import re
from pathlib import Path

import pytest

from lls_ingest.errors import UsageError
from lls_ingest.settings.keys import flat_settings, known_keys
from lls_ingest.settings.loading import ignored_variables, load_settings
from lls_ingest.settings.model import Settings
from tests.support.process import ROOT

EXAMPLE = ROOT / "config" / "lls-ingest.toml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "站.toml"


def test_defaults_listen_on_loopback_only():
    settings = load_settings(None)
    assert list(map(str, settings.listen)) == ["udp://127.0.0.1:18484", "tcp://127.0.0.1:18484"]
    assert (settings.centre, settings.archive.directory) == ("BABJ", Path("data"))
    assert str(settings.health.http) == "127.0.0.1:18480"


def test_example_has_every_key_at_its_default_except_where_it_says():
    text = EXAMPLE.read_text()
    for *_, key in known_keys(Settings):
        assert re.search(rf"\b{key} = |^(# )?\[+(\w+\.)?{key}\]+$", text, re.MULTILINE), key
    example, defaults = flat_settings(load_settings(EXAMPLE)), flat_settings(Settings())
    assert {key.rpartition(".")[2] for key in example if example[key] != defaults[key]} == {
        "directory",
        "address",
        "allow",
    }


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk", "utf-16", "utf-16-be", "utf-32"])
def test_file_saved_by_notepad_gives_the_same_settings(path, encoding, line_end):
    lines = ["# 闪电定位站，数据处理中心", 'centre = "BCWH" # 武汉', "[archive]", 'directory = "/数据/闪电"']
    path.write_bytes(line_end.join(lines).encode(encoding))
    settings = load_settings(path)
    assert (settings.centre, settings.archive.directory) == ("BCWH", Path("/数据/闪电"))


def test_undecodable_bytes_pass_in_a_comment_and_not_in_a_value(path):
    path.write_bytes(b'# caf\xe9\ncentre = "BCWH"')
    assert load_settings(path).centre == "BCWH"
    path.write_bytes(b'[archive]\ndirectory = "caf\xe9"')
    with pytest.raises(UsageError, match="save the file as UTF-8"):
        load_settings(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('center = "BABJ"', "center is not a known key: did you mean centre?"),
        ("late_days = 3", "late_days is not a known key: move it under [archive]"),
        ('[health]\ncentre = "BABJ"', "health.centre is not a known key: move it to the top of the file"),
        ("[frames]\nzzz = 1", "frames.zzz is not a known key: remove it, or use one of checksum"),
        ('centre = "beijing"', "centre: 'beijing' is not a centre code: use four capital letters"),
        ("centre = 5451", 'centre must be text: write it in quotes, as "5451"'),
        ("archive = 1", "archive must be a section"),
        ('[archive]\ndirectory = ""', "archive.directory: '' is not a directory's name"),
        ('[archive]\ndirectory = "~nobody-at-all/x"', "archive.directory: "),
        ('[archive]\nextension = "../x"', "archive.extension: '../x' cannot stand in a file name"),
        ('[archive]\nday_by = "utc"', "archive.day_by must be 'observation' or 'arrival', not 'utc'"),
        ("[archive]\nlate_days = 0", "archive.late_days must be greater than or equal to 1, not 0"),
        ("[archive]\nlate_days = true", "archive.late_days: write a number"),
        ("[archive]\nsync_interval_s = nan", "archive.sync_interval_s must be a finite number"),
        ('[health]\ninterval_s = "1m"', "health.interval_s must be a valid number, not '1m'"),
        ('[frames]\nchecksum = "crc"', "frames.checksum: 'crc' is not a checksum rule: use one of sum8:0"),
        ('[frames]\ndrop_duplicates = "是"', "frames.drop_duplicates must be true or false"),
        ('[listen]\ntransport = "udp"', "listen must be a list: start each one with [[listen]]"),
        ("listen = []", "listen is empty"),
        ("[[listen]]\n[[listen]]", "listen[1] repeats listen[0]"),
        ("[[listen]]\naddress = 18484", "listen[0].address: '18484' is not an address"),
        ('[[listen]]\naddress = "::1:80"', "listen[0].address: '::1:80' is not an address"),
        ('[[listen]]\naddress = "127.0.0.1:70000"', "a port up to 65535"),
        ('[[listen]]\naddress = "0.0.0.0:1"', "listen[0].allow is required, because 0.0.0.0:1 is reachable"),
        ("[[listen]]\nallow = []", "listen[0].allow is empty"),
        ('[[listen]]\nallow = "192.0.2.1"', "listen[0].allow must be a list: write ['192.0.2.1']"),
        (
            '[[listen]]\nallow = ["192.0.2.*"]',
            "listen[0].allow[0]: '192.0.2.*' is not an IP address or network",
        ),
        ("\ncentre = “BABJ”", "2 | centre = “BABJ”\nReplace '“' (LEFT DOUBLE QUOTATION MARK)"),
        ("centre = BABJ", 'with text in "quotes"'),
        ("[archive]\n[archive]", "may stand only once"),
        ('[archive]\ndirectory = "D:\\lls"', "single quotes"),
        ("centre =", "1 | centre ="),
    ],
)
def test_mistake_names_the_file_the_key_and_the_cure(path, text, message):
    path.write_text(text)
    with pytest.raises(UsageError) as mistake:
        load_settings(path)
    assert str(mistake.value).startswith(f"{path}: ")
    assert message in str(mistake.value)


def test_all_mistakes_are_reported_at_once(path):
    path.write_text('centre = "x"\n[archive]\nlate_days = -1')
    with pytest.raises(UsageError, match=r"centre.*\n.*late_days"):
        load_settings(path)


def test_variables_override_single_keys_of_the_file(path, monkeypatch):
    path.write_text('centre = "BCWH"\n[archive]\nlate_days = 3\nextension = "A"')
    monkeypatch.setenv("LLS_INGEST_CENTRE", "1234")
    monkeypatch.setenv("LLS_INGEST_ARCHIVE__EXTENSION", "001")
    monkeypatch.setenv("LLS_INGEST_HEALTH__HTTP", "")
    monkeypatch.setenv("LLS_INGEST_LISTEN", '[{"transport": "tcp", "address": "[::1]:5"}]')
    settings = load_settings(path)
    assert (settings.centre, settings.archive.extension, settings.archive.late_days) == ("1234", "001", 3)
    assert (settings.health.http, list(map(str, settings.listen))) == (None, ["tcp://[::1]:5"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("LLS_INGEST_ARCHIVE__LATE_DAYS", "variable LLS_INGEST_ARCHIVE__LATE_DAYS: archive.late_days must"),
        ("LLS_INGEST_ARCHIVE__LATEDAYS", "did you mean late_days"),
        ("LLS_INGEST_LISTEN", "as JSON"),
        ("LLS_INGEST_LISTEN__0__ADDRESS", "LLS_INGEST_LISTEN="),
    ],
)
def test_mistake_in_a_variable_names_the_variable(monkeypatch, name, message):
    monkeypatch.setenv(name, "soon")
    with pytest.raises(UsageError, match=message):
        load_settings(None)


def test_variable_that_names_no_section_is_pointed_out(monkeypatch):
    monkeypatch.setenv("LLS_INGEST_ARCHIVE_DIRECTORY", "/srv")
    monkeypatch.setenv("LLS_INGEST_ARCHIVE__LATE_DAYS", "2")
    assert ignored_variables() == ["LLS_INGEST_ARCHIVE_DIRECTORY"]
