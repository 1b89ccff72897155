import pytest

from lls_ingest.alarms.notice import Notice
from lls_ingest.alarms.wording import compose, sentence
from lls_ingest.stations.rules import REASONS
from tests.support import wire

NOW_S = wire.NOON.timestamp()


def notice(**fields):
    usual = {"topic": "station", "state": "silent", "subject": "57494", "name": "武汉", "reasons": ["no_frames"]}
    return Notice(**usual | {"since_s": NOW_S - 115, "at_s": NOW_S} | fields)


def test_message_names_the_centre_each_station_its_cause_and_since_when():
    notices = [notice(), notice(state="degraded", reasons=["dop"]), notice(state="ok", reasons=[])]
    assert compose(notices, "zh", "BCWH", NOW_S, 2048).text.split("\n") == [
        "【lls-ingest】闪电定位数据处理中心 BCWH：台站数据中断",
        "- 57494 武汉：未收到数据，自 07-01 11:58:05 起",
        "台站状态异常",
        "- 57494 武汉：误差放大因子超限，自 07-01 11:58:05 起",
        "台站恢复正常",
        "- 57494 武汉：故障时段 07-01 11:58:05 至 07-01 12:00:00",
        "北京时 2026-07-01 12:00:00",
    ]
    assert sentence(notices[0], "en") == "Station silent: 57494 武汉: No frames, since 07-01 11:58:05"


def test_thirty_stations_fit_the_smallest_channel_and_more_are_split_with_none_lost():
    waiting, sizes = [notice(subject=f"{index:05}", name="乌鲁木齐") for index in range(100)], []
    while waiting:
        message = compose(waiting, "zh", "BABJ", NOW_S, 2048)
        assert len(message.text.encode()) <= 2048
        assert all(each.subject in message.text for each in message.notices)
        sizes.append(len(message.notices))
        waiting = waiting[len(message.notices) :]
    assert min(sizes[:-1]) >= 30


def test_daemons_own_trouble_goes_before_a_queue_of_stations():
    disk = notice(topic="not_storing", state="failing", subject="", name="", reasons=[])
    assert compose([notice()] * 500 + [disk], "zh", "BABJ", NOW_S, 2048).notices[0] is disk


@pytest.mark.parametrize("language", ["zh", "en"])
def test_longest_notice_fits_and_every_reason_has_words(language):
    longest = notice(subject="𠀀" * 999, name="𠀀" * 999, detail="𠀀" * 999, reasons=REASONS)
    text = compose([longest], language, "BABJ", NOW_S, 2048).text
    assert len(text.encode()) <= 2048
    assert not set("_{}") & set(text)


def test_name_makes_no_mention_no_link_and_no_line():
    name = "<@all> @13800000000\r\nBcc: x\u2028~!id {0}"
    message = compose([notice(name=name, detail="@all")], "zh", "BABJ", NOW_S, 2048)
    assert not set("@<>") & set(message.text)
    assert [line[0] for line in message.text.splitlines()] == ["【", "-", "北"]


def test_notice_of_a_topic_that_this_release_lacks_is_still_sent():
    assert sentence(notice(topic="future", state="odd", reasons=["new"]), "en").startswith(
        "future odd: 57494 武汉: new"
    )
