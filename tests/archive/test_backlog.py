from lls_ingest.archive.backlog import Backlog


def test_barrier_waits_for_the_sync_of_its_own_bytes_and_no_others():
    backlog = Backlog()
    backlog.add(b"aabb")
    is_synced = backlog.barrier()
    backlog.add(b"cc")
    backlog.mark_written(6)
    assert not is_synced()
    backlog.mark_synced(2)
    assert not is_synced()
    backlog.mark_synced(2)
    assert is_synced()


def test_later_bytes_that_are_left_out_do_not_pass_for_earlier_ones_that_are_not_synced():
    backlog = Backlog()
    backlog.add(b"aa")
    backlog.mark_written(2)
    first = backlog.barrier()
    backlog.add(b"aabbbb")
    backlog.thin_out(6, b"")
    second = backlog.barrier()
    assert (first(), second()) == (False, False)
    backlog.mark_synced(2)
    assert (first(), second(), backlog.progress()) == (True, True, (2, 0, 6))


def test_doubt_lasts_until_the_doubtful_bytes_are_written():
    backlog = Backlog()
    backlog.add(b"aa", may_be_stored=True)
    backlog.add(b"bb")
    assert backlog.unwritten(9) == (b"aabb", False, True)
    backlog.mark_written(4)
    backlog.add(b"cc")
    assert backlog.unwritten(9) == (b"cc", False, False)
    backlog.rewind()
    assert backlog.unwritten(9) == (b"aabb", True, False)
