import os
from typing import Literal

import pytest
from pydantic import BaseModel
from structlog.testing import capture_logs

from lls_ingest.storage.state import load_state, read_state, save_state, set_aside


class Count(BaseModel):
    version: Literal[1] = 1
    count: int = 0


UNUSABLE = {
    "empty": lambda path: path.touch(),
    "later version": lambda path: path.write_text('{"version":2}'),
    "deep": lambda path: path.write_text('{"count":' + "[" * 100_000),
    "surrogate": lambda path: path.write_text('{"\\ud800":1}'),
    "huge": lambda path: path.write_text("{}" + " " * 2**25),
    "directory": lambda path: (path / "inner").mkdir(parents=True),
    "fifo": os.mkfifo,
    "endless": lambda path: path.symlink_to("/dev/zero"),
    "link to itself": lambda path: path.symlink_to(path),
}


@pytest.mark.parametrize("make", UNUSABLE.values(), ids=UNUSABLE)
def test_unusable_file_is_set_aside_and_its_name_works_again(tmp_path, make):
    make(path := tmp_path / "count.json")
    inode = path.lstat().st_ino
    with capture_logs() as events:
        with pytest.raises(ValueError, match=r"\w"):
            read_state(path, Count)
        assert load_state(path, Count) == Count()
    kept = tmp_path / "count.json.unusable.1"
    assert [(each["event"], each["kept_as"]) for each in events] == [("state_unusable", str(kept))]
    assert kept.lstat().st_ino == inode
    assert read_state(path, Count) is None
    save_state(path, Count(count=3))
    assert load_state(path, Count).count == 3


def test_file_in_place_of_the_folder_is_set_aside(tmp_path):
    (tmp_path / "state").write_text("notes")
    assert load_state(tmp_path / "state/count.json", Count) == Count()
    save_state(tmp_path / "state/count.json", Count())
    assert (tmp_path / "state.unusable.1").read_text() == "notes"


def test_the_first_four_and_the_latest_are_kept(tmp_path):
    for number in range(9):
        (tmp_path / "count.json").write_text(str(number))
        set_aside(tmp_path / "count.json", "damaged", "going on")
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == list("01238")


def test_file_that_cannot_be_renamed_is_still_reported(tmp_path):
    with capture_logs() as events:
        set_aside(tmp_path / "gone.json", "damaged", "going on")
    assert [(each["error"], each["kept_as"]) for each in events] == [("damaged", None)]
