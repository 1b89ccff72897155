import os
import subprocess

import pytest

from lls_ingest import CHECKSUM_RULES
from lls_ingest.archive.closing.manifests import write_manifest
from lls_ingest.archive.directory import DailyFile
from lls_ingest.inspection.verify import Verifier
from tests.support import wire
from tests.support.metadata import plain
from tests.support.process import COMMAND, run

GOOD = b"".join(wire.strokes(range(100)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / wire.flash_file()


def faults(path, checksum="any"):
    return [(fault.offset, fault.problem) for fault in Verifier(checksum, lambda _: None).faults_in(path)]


def test_any_named_rule_passes_also_mixed(path):
    rules = enumerate(CHECKSUM_RULES[:9])
    frames = [each for n, rule in rules for each in wire.strokes([1, 20], place=(100 + n, 30), rule=rule, order=">")]
    path.write_bytes(GOOD + b"".join(frames))
    assert (faults(path), len(faults(path, "sum8:0"))) == ([], 16)


def test_damage_that_happens_to_fit_another_rule_is_still_found(path):
    path.write_bytes(GOOD + wire.stroke(100, rule="xor8:3"))
    assert faults(path) == [(8800, "the checksum does not fit the rule (88 bytes)")]


def test_each_fault_has_its_offset(path):
    path.write_bytes(wire.stroke(kind=7) + wire.status() + wire.stroke(1) + bytes(5) + wire.stroke()[:9])
    assert [offset for offset, _ in faults(path)] == [0, 88, 258, 263]


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (GOOD[:-88], "manifest says 8,800"),
        (GOOD[88:] + GOOD[:88], "SHA-256"),
        (GOOD + wire.stroke(), "not in the manifest"),
    ],
    ids=["shorter", "changed", "longer"],
)
def test_manifest_catches_what_the_frames_do_not_show(path, content, problem):
    path.write_bytes(GOOD)
    write_manifest(DailyFile.at(path), [])
    path.write_bytes(content)
    ((_, found),) = faults(path)
    assert problem in found


def test_whole_archive(path, tmp_path):
    path.write_bytes(GOOD)
    write_manifest(DailyFile.at(path), [])
    path.rename(tmp_path / "UPAR-LLS-FlashData_C_BABJ_20260231.bin")
    (tmp_path / wire.status_file()).touch()
    (tmp_path / "UPAR-LLS-StationMetadata_I_11111_201710.xml").write_text(plain())
    result = run("verify", tmp_path)
    assert result.returncode == 1
    for expected in (
        "impossible date",
        "missing, but has a manifest",
        "is empty",
        "record of station 54511",
        "Faults: 4.",
    ):
        assert expected in result.stdout


@pytest.mark.parametrize("command", ["export", "verify"])
def test_quiet_on_a_closed_pipe(path, command):
    path.write_bytes(GOOD + b"x")
    read_end, write_end = os.pipe()
    os.close(read_end)
    result = subprocess.run([COMMAND, command, path], stdout=write_end, stderr=subprocess.PIPE, check=False)
    os.close(write_end)
    assert result.stderr == b""
