from types import SimpleNamespace

import pytest

from lls_ingest.alarms.judge import Judge
from lls_ingest.alarms.wording import is_for_channels, sentence
from lls_ingest.audit.standing import QualityStatus
from lls_ingest.formats.codes import WorkStatus
from lls_ingest.settings.model import Settings
from lls_ingest.stations.host_clock import ClockVerdict
from lls_ingest.stations.locator import Station
from lls_ingest.stations.monitor import Monitor
from lls_ingest.totals import LinkTotals, TargetTotals, Totals
from tests.support import wire

SETTINGS = Settings()


class Desk:
    """A real monitor and judge on a clock that moves only when told. Station N reports in second N of each period."""

    def __init__(self, count=1):
        self.stations = [Station(str(index), f"站{index}", 100 + index, 30) for index in range(count)]
        self.steady_s, self.step_s, self.down, self.status = 0, 0, set(), {}
        self.maintenance, self.totals, self.problem, self.host_clock = {}, {}, None, ClockVerdict()
        self.quality = QualityStatus()
        self.monitor = self.judge = None
        self.restart()
        assert self.wait(120) == []

    @property
    def now_s(self):
        return wire.NOON.timestamp() + self.steady_s + self.step_s

    def restart(self, has_crashed=False):
        states = self.monitor.saved_states() if self.monitor else []
        self.monitor, self.started_s = Monitor(SETTINGS.health.rules(), 100, self.steady_s), self.steady_s
        self.monitor.recall(states, self.now_s, self.steady_s)
        self.monitor.register(self.stations, self.steady_s)
        self.judge = Judge(self.judge.raised if self.judge else [], has_crashed=has_crashed)

    def wait(self, seconds):
        """The notices of each second that had any."""
        return [notices for _ in range(seconds) if (notices := self._second())]

    def told(self, seconds):
        return [(each.subject, each.state) for batch in self.wait(seconds) for each in batch if is_for_channels(each)]

    def _second(self):
        self.steady_s += 1
        rows, index = self.monitor.ledger.rows, self.steady_s % 30
        if index < len(self.stations) and index not in self.down:
            rows["heard_s"][index] = rows["status_heard_s"][index] = self.steady_s
            rows["arrived_s"][index] = self.now_s
            for name, value in ({"work_status": WorkStatus.NORMAL, "dop": 1} | self.status).items():
                rows["status"][name][index] = value
        picture, _ = self.monitor.assess(self.now_s, self.steady_s)
        totals = Totals(uptime_s=self.steady_s - self.started_s, **self.totals)
        facts = {name: getattr(self, name) for name in ("now_s", "steady_s", "maintenance", "problem", "host_clock")}
        facts["quality"] = self.quality
        return self.judge.look(SimpleNamespace(settings=SETTINGS, picture=picture, totals=totals, **facts))


def test_thirty_stations_that_fail_together_are_told_together_within_two_minutes_and_so_is_their_recovery():
    desk = Desk(30)
    desk.down, first_last_frame_s = set(range(30)), desk.now_s - 29
    (notices,) = desk.wait(300)
    assert (len(notices), {each.state for each in notices}) == (30, {"silent"})
    assert min(each.since_s for each in notices) == first_last_frame_s
    assert notices[0].at_s - first_last_frame_s <= 116
    desk.down = set()
    assert sorted(desk.told(100)) == sorted((str(index), "ok") for index in range(30))


def test_station_that_misses_two_frames_raises_nothing():
    desk = Desk()
    desk.down = {0}
    assert desk.wait(89) == []
    desk.down = set()
    assert desk.wait(120) == []


def test_flapping_station_makes_few_alarms():
    desk, told = Desk(), []
    for _ in range(5):
        desk.down = {0}
        told += desk.told(150)
        desk.down = set()
        told += desk.told(60)
    assert [state for _, state in told + desk.told(400)] == ["silent", "ok", "silent", "ok"]


def test_further_reason_is_told_once_however_the_reasons_take_turns():
    desk, reasons = Desk(), []
    for status in [{"dop": 99}, {"work_status": WorkStatus.ABNORMAL}] * 2:
        desk.status = status
        reasons += [each.reasons for batch in desk.wait(120) for each in batch]
    assert reasons == [("dop",), ("self_test", "dop")]


@pytest.mark.parametrize("restart_after_s", [10, 100, 200])
def test_restart_at_any_moment_neither_repeats_nor_loses_an_alarm(restart_after_s):
    desk = Desk()
    desk.down = {0}
    told = desk.told(restart_after_s)
    desk.restart()
    assert told + desk.told(200) == [("0", "silent")]


@pytest.mark.parametrize("step_s", [-86_400, 86_400])
def test_clock_step_neither_hurries_nor_holds_an_alarm(step_s):
    desk = Desk()
    desk.down = {0}
    desk.wait(95)
    desk.step_s = step_s
    assert (desk.told(15), desk.told(10)) == ([], [("0", "silent")])


@pytest.mark.parametrize("was_raised", [False, True])
def test_station_still_down_after_its_maintenance_is_an_alarm(was_raised):
    desk = Desk()
    desk.down = {0}
    assert bool(desk.told(150 * was_raised)) == was_raised
    desk.maintenance = {"0": None}
    assert desk.told(300) == []
    desk.maintenance = {}
    assert desk.told(30) == [("0", "silent")]


def test_target_that_is_removed_is_not_said_to_work():
    desk = Desk()
    desk.totals = {"targets": [TargetTotals("tcp://b", error="Connection refused")]}
    desk.wait(70)
    desk.totals = {}
    assert desk.told(5) == [("tcp://b", "unwatched")]


TROUBLES = {
    "not_storing": ("problem", "the disk does not answer", "磁盘无响应"),
    "clock": ("host_clock", ClockVerdict(behind_s=3600), "3,600 s"),
    "frames_lost": ("totals", {"kernel_drops": 7}, "已丢失 7 个"),
    "low_disk": ("totals", {"disk_free_bytes": 2**30, "disk_total_bytes": 20 * 2**30}, "剩余 1.0 GiB (5%)"),
    "target_down": ("totals", {"targets": [TargetTotals("t", error="Connection refused")]}, "t：连接被拒绝"),
    "target_behind": ("totals", {"targets": [TargetTotals("t", lag_frames=20_000)]}, "积压 20,000 帧"),
    "link_down": ("totals", {"links": [LinkTotals("l", "down", error="No route to host")]}, "l：主机不可达"),
}
WELL = {
    "disk_free_bytes": 2**40,
    "disk_total_bytes": 2**40,
    "targets": [TargetTotals("t")],
    "links": [LinkTotals("l", "connected")],
}


@pytest.mark.parametrize("topic", TROUBLES)
def test_daemons_own_trouble_is_told_once_and_so_is_its_end(topic):
    desk, (field, value, words) = Desk(), TROUBLES[topic]
    setattr(desk, field, value)
    batches = desk.wait(305)
    desk.problem, desk.host_clock, desk.totals = None, ClockVerdict(), WELL
    (raised,), (ended,) = batches + desk.wait(305)
    assert (raised.topic, ended.topic, ended.state) == (topic, topic, "ok")
    assert words in sentence(raised, "zh")
    assert sentence(raised, "en").isascii()


def test_link_that_is_accepted_and_hung_up_counts_as_down():
    desk, told = Desk(), []
    for _ in range(10):
        for seconds, link in ((1, LinkTotals("l", "connected")), (15, LinkTotals("l", "down", error="Closed"))):
            desk.totals = {"links": [link]}
            told += desk.told(seconds)
    assert told == [("l", "failing")]


def test_run_of_crashes_is_one_alarm_and_a_later_crash_another():
    desk, told = Desk(), []
    for lifetime_s in (2, 2, 601, 2):
        desk.restart(has_crashed=True)
        told.append(desk.told(lifetime_s))
    assert told == [[("", "restarted")], [], [], [("", "restarted")]]
