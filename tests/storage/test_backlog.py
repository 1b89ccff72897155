from hypothesis import example, given
from hypothesis import strategies as st

from lls_ingest.storage.backlog import Backlog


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


def test_bytes_left_out_are_settled_only_with_all_that_was_kept_beside_and_before_them():
    backlog = Backlog()
    backlog.add(b"aabbccdd")
    backlog.thin_out(8, b"aabbcc")
    backlog.thin_out(6, b"aabb")
    is_synced = backlog.barrier()
    backlog.add(b"ee")
    backlog.mark_written(6)
    backlog.mark_synced(2)
    assert not is_synced()
    backlog.mark_synced(2)
    assert is_synced()
    is_synced = backlog.barrier()
    assert not is_synced()


@given(st.lists(st.tuples(st.sampled_from(["add", "leave out", "write", "sync"]), st.integers(0, 3)), max_size=40))
@example([("add", 1), ("write", 1), ("add", 2), ("leave out", 0), ("write", 1), ("leave out", 0), ("sync", 0)])
def test_no_barrier_is_passed_while_one_of_its_bytes_is_held(steps):
    backlog, held, added, barriers = Backlog(), [], 0, []
    for step, count in steps:
        waiting = held[backlog.unsynced :]
        if step == "add":
            backlog.add(bytes(count))
            held, added = [*held, *range(added, added + count)], added + count
            barriers.append((added, backlog.barrier()))
        elif step == "leave out" and count < len(waiting):
            backlog.thin_out(count + 1, bytes(count))
            held.remove(waiting[count])
        elif step == "write":
            backlog.mark_written(min(count, len(waiting)))
        elif step == "sync":
            backlog.mark_synced(count := min(count, backlog.unsynced))
            del held[:count]
        assert not any(is_passed() and held and held[0] < stop for stop, is_passed in barriers)
        assert held or all(is_passed() for _, is_passed in barriers)
