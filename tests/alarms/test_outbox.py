from lls_ingest.alarms.channels.answer import Answer, Outcome
from lls_ingest.alarms.notice import Notice
from lls_ingest.alarms.outbox import MOST_WAITING, Outbox, assign, destination_of
from lls_ingest.alarms.saved import SavedAlarms
from lls_ingest.settings.alarms import Alarm, by_name
from tests.support import wire

A, B, C = (Alarm(kind="wecom", url=f"http://127.0.0.1/{key}") for key in "abc")
VERSION_1 = (
    b'{"version":1,"raised":[{"topic":"station","state":"silent","subject":"57494","name":"Wuhan","reasons":'
    b'["no_frames"],"detail":"","since_s":1.0,"at_s":2.0}],"outboxes":[{"channel":"wecom","destination":"ab",'
    b'"waiting":[{"topic":"crash","state":"restarted","subject":"","name":"","reasons":[],"detail":"","since_s":3.0,'
    b'"at_s":3.0}],"summary_day":20635}]}'
)


def filled(count):
    return Outbox("wecom", "", [Notice(topic="station", state="ok", since_s=at, at_s=at) for at in range(count)])


def tries(outbox, outcome, seconds):
    times = []
    for steady_s in (tenth / 10 for tenth in range(10 * seconds)):
        if outbox.is_due(steady_s):
            outbox.record(A, outbox.waiting[:1], Answer(outcome, "why"), steady_s)
            times.append(steady_s)
    return times


def test_no_minute_has_twenty_messages_to_a_chat_service():
    times = tries(filled(50), Outcome.SENT, 200)
    assert len(times) == 50
    assert min(later - earlier for earlier, later in zip(times, times[19:], strict=False)) > 60


def test_passing_fault_is_tried_ever_more_slowly_and_a_wrong_set_up_rarely_and_nothing_is_lost():
    for outcome, times in ((Outcome.TRY_LATER, [0, 4, 12, 28, 60, 120, 180]), (Outcome.WRONG_SET_UP, [0, 600])):
        outbox = filled(1)
        assert tries(outbox, outcome, times[-1] + 1) == times
        assert (len(outbox.waiting), outbox.totals.errors, outbox.totals.error) == (1, len(times), "why")


def test_message_that_is_always_refused_is_counted_and_makes_way():
    outbox = filled(2)
    tries(outbox, Outcome.REFUSED, 61)
    assert ([each.at_s for each in outbox.waiting], outbox.totals.dropped) == ([1], 1)


def test_full_outbox_drops_and_counts_its_oldest():
    outbox = filled(MOST_WAITING + 3)
    assert (len(outbox.waiting), outbox.waiting[0].at_s, outbox.totals.dropped) == (MOST_WAITING, 3, 3)


def test_outbox_follows_its_destination_and_failing_that_its_name():
    first, second = (Outbox(name, destination_of(alarm), []) for name, alarm in by_name([A, B]).items())
    assert assign([first, second], by_name([B])) == {"wecom": second}
    assert assign([first, second], by_name([C, A, B])) == {"wecom-2": first, "wecom-3": second}
    assert assign([first, second], by_name([C, B])) == {"wecom": first, "wecom-2": second}


def test_summary_comes_once_a_day_also_after_the_clock_was_years_ahead():
    outbox, alarm = filled(0), Alarm(kind="wecom", url="http://127.0.0.1/", daily_summary="8:00")
    hours = [-4.1, -4, -3, -4.5, -4, 19.9, 20, 24_000, 44]
    due = [hour for hour in hours if outbox.claim_summary(alarm, wire.NOON.timestamp() + 3600 * hour)]
    assert due == [-4, 20, 24_000, 44]


def test_version_1_is_read_and_written(tmp_path):
    path, saved = tmp_path / "alarms.json", SavedAlarms(tmp_path)
    path.write_bytes(VERSION_1)
    state = saved.load()
    path.unlink()
    saved.saving(*state)()
    assert path.read_bytes() == VERSION_1
