import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from lls_ingest.storage.durable import clear_drafts, replacing


def test_content_is_synced_before_it_has_the_name_and_the_name_after(tmp_path, monkeypatch):
    path, seen = tmp_path / "new" / "file", []

    def note(descriptor):
        synced = Path(f"/proc/self/fd/{descriptor}").readlink()
        seen.append((synced.read_bytes() if synced.is_file() else synced, path.exists()))

    monkeypatch.setattr(os, "fsync", note)
    with replacing(path) as file:
        file.write(b"content")
    assert seen == [(tmp_path, False), (b"content", False), (path.parent, True)]


def test_failure_leaves_the_old_file_and_no_draft(tmp_path):
    (tmp_path / "file").write_text("old")
    with pytest.raises(FileExistsError), replacing(tmp_path / "file", must_be_new=True) as file:
        file.write(b"new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "old"}


def test_owner_and_mode_are_kept(tmp_path):
    path, owner = tmp_path / "file", os.geteuid() or 18484
    path.touch(0o600)
    os.chown(path, owner, -1)
    with replacing(path) as file:
        file.write(b"new")
    assert (path.stat().st_uid, path.stat().st_mode & 0o777) == (owner, 0o600)


def test_draft_of_a_killed_process_is_cleared_and_that_of_a_living_one_is_not(tmp_path):
    code = "import os, pathlib; from lls_ingest.storage.durable import replacing\n"
    subprocess.run(
        [sys.executable, "-c", code + "with replacing(pathlib.Path('a')): os._exit(0)"], cwd=tmp_path, check=True
    )
    (tmp_path / "upload.part").touch()
    with replacing(tmp_path / "b"):
        assert len(list(tmp_path.iterdir())) == 3
        clear_drafts(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["b", "upload.part"]


def test_new_file_gets_its_name_on_a_file_system_without_links(tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "hardlink_to", mock.Mock(side_effect=PermissionError))
    with replacing(tmp_path / "file", must_be_new=True) as file:
        file.write(b"new")
    assert (tmp_path / "file").read_bytes() == b"new"
