import os
import time

import pytest

from lls_ingest.storage.listing import listing_of
from tests.support.waiting import wait_until


def test_names_are_found_by_their_start(tmp_path):
    for name in ("a", "b", "b1", "b10", "b11_x", "b11_y", "b2", "b20", "c"):
        (tmp_path / name).touch()
    listing = listing_of(tmp_path)
    assert listing.between("b11", "b2") == ["b11_x", "b11_y", "b2", "b20"]
    assert listing.outside("b") == ["a", "c"]
    assert listing.outside("c", "b1") == ["a", "b", "b2", "b20"]
    assert list(listing.continuations("b", 2)) == ["", "1", "10", "11", "2", "20"]
    assert listing_of(tmp_path / "missing").names == listing_of(tmp_path / "a").names == []


def test_listing_is_kept_until_the_folder_changes(tmp_path):
    wait_until(lambda: listing_of(tmp_path) is listing_of(tmp_path))
    assert listing_of(tmp_path) is not listing_of(tmp_path, afresh=True)
    before = tmp_path.stat()
    (tmp_path / "new").touch()
    os.utime(tmp_path, ns=(before.st_atime_ns, before.st_mtime_ns))  # As rsync does.
    assert listing_of(tmp_path).names == ["new"]


@pytest.mark.parametrize("clock_ns", [0, 10**6, -(10**12)])
def test_listing_is_not_kept_while_a_second_change_could_leave_the_same_time(tmp_path, monkeypatch, clock_ns):
    monkeypatch.setattr(time, "clock_gettime_ns", lambda _: tmp_path.stat().st_ctime_ns + clock_ns)
    assert listing_of(tmp_path) is not listing_of(tmp_path)


def test_link_is_a_file_while_its_target_is(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    listing = listing_of(tmp_path)
    assert not listing.is_file("link")
    (tmp_path / "target").touch()
    assert listing.is_file("link")
