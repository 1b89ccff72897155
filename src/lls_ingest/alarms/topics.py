"""What is worth an alarm. A new topic is one entry in `TOPICS`: how to find it, its waits and its words."""

import math
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import NamedTuple

from lls_ingest.alarms.notice import MAINTENANCE, OK, one_line
from lls_ingest.formats.beijing import DAY_S, UTC_OFFSET_S, day_of
from lls_ingest.health.snapshot import Snapshot
from lls_ingest.stations.states import SILENT, STATES
from lls_ingest.totals import Totals

STATION = "station"
_LOW_DISK_SHARE = 0.1
_FAR_BEHIND_FRAMES = 10_000
_REGISTRY_PATIENCE_S = 600
_CRASH_REMEMBERED_S = 600
"""Further crashes within this time of a start belong to the same alarm."""
_NEARLY_SILENT_PERIODS = 0.25
"""Stations that fail together fall silent over a whole period, and the first cannot wait so long for the last."""


class Finding(NamedTuple):
    state: str
    name: str = ""
    reasons: tuple[str, ...] = ()
    detail: str = ""
    since_s: float | None = None
    """By default, when it was first found."""
    only_joins: bool = False
    """Raises no alarm of its own, but is named beside others that reach this state."""


FINE, UNDECIDED = Finding(OK), Finding("undecided")
Findings = Mapping[str, Finding]
"""For every subject that is watched. An alarm stays as it is while its subject is `UNDECIDED`."""


class Case(NamedTuple):
    """What a topic may look at."""

    snapshot: Snapshot
    earlier: Totals
    """As they were at the look before."""
    has_crashed: bool
    """The process before this one did not stop in good order."""


class Topic(NamedTuple):
    find: Callable[[Case], Findings | None]
    """None while nothing can be said of any subject."""
    headings: Mapping[str, tuple[str, str]]
    """For each state, in English and Chinese. Without one for `OK`, the end is not told."""
    detail: tuple[str, str] = ("{}", "{}")
    """The words around a finding's `detail`."""
    after_periods: float = 0
    clear_periods: float = 0
    """How many status periods the trouble must last to be raised, and stay away to end."""
    gather_periods: float = 0
    """How long the first change waits for others, so that they make one message."""


def _failing(detail: str | None) -> Finding:
    return Finding("failing", detail=one_line(detail)) if detail else FINE


def _stations(case: Case) -> Findings | None:
    snapshot, picture = case.snapshot, case.snapshot.picture
    if not picture.stations and snapshot.totals.uptime_s < _REGISTRY_PATIENCE_S:
        return None
    rules, states, announced = snapshot.settings.health.rules(), picture.states, picture.announced
    is_nearly_silent = (
        (snapshot.steady_s - picture.rows["heard_s"] > rules.silent_s - _NEARLY_SILENT_PERIODS * rules.status_period_s)
        & (states != SILENT)
        & (announced != SILENT)
        & (snapshot.totals.uptime_s > rules.silent_s)
    )
    found = dict.fromkeys(map(attrgetter("id"), picture.stations), FINE)
    for index in (is_nearly_silent | (states > 0) | (announced > 0)).nonzero()[0].tolist():
        station, arrived_s = picture.stations[index], float(picture.rows["arrived_s"][index])
        name = station.name if station.registered else ""
        if is_nearly_silent[index]:
            finding = Finding("silent", name, ("no_frames",), since_s=arrived_s, only_joins=True)
        elif states[index] > announced[index]:  # We have not listened for long enough.
            finding = UNDECIDED
        elif states[index] < announced[index]:  # It keeps relapsing.
            finding = Finding(STATES[announced[index]], name)
        else:
            has_last_frame = states[index] == SILENT and not math.isnan(arrived_s)
            since_s = arrived_s if has_last_frame else float(picture.since[index])
            finding = Finding(STATES[states[index]], name, tuple(picture.reasons(index)), since_s=since_s)
        found[station.id] = finding
    return found | dict.fromkeys(snapshot.maintenance, Finding(MAINTENANCE))


def _low_disk(case: Case) -> Findings:
    free, size = case.snapshot.totals.disk_free_bytes, case.snapshot.totals.disk_total_bytes
    if free is None or not size:
        return {"": UNDECIDED}
    return {"": _failing(f"{free / 2**30:,.1f} GiB ({free / size:.0%})") if free < _LOW_DISK_SHARE * size else FINE}


def _growth(count: Callable[[Totals], int]) -> Callable[[Case], Findings]:
    def find(case: Case) -> Findings:
        growth = count(case.snapshot.totals) - count(case.earlier)
        return {"": _failing(f"{growth:,}") if growth > 0 else FINE}

    return find


def _targets_behind(case: Case) -> Findings:
    """A target that is down has an alarm of its own."""
    return {
        each.target: UNDECIDED
        if each.error
        else _failing(f"{each.lag_frames:,}" if each.lag_frames > _FAR_BEHIND_FRAMES else None)
        for each in case.snapshot.totals.targets
    }


def _links(case: Case) -> Findings:
    links = case.snapshot.totals.links
    return {each.link: UNDECIDED if each.state == "connecting" else _failing(each.error) for each in links}


def _clock(case: Case) -> Findings:
    if (offset_s := case.snapshot.picture.host_clock_offset_s) is not None:
        return {"": Finding("suspect", detail=f"{offset_s:+,.0f} s")}
    behind_s = case.snapshot.host_clock.behind_s
    return {"": Finding("behind", detail=f"{behind_s:,} s") if behind_s else FINE}


def _crash(case: Case) -> Findings:
    is_recent = case.has_crashed and case.snapshot.totals.uptime_s < _CRASH_REMEMBERED_S
    return {"": Finding("restarted") if is_recent else FINE}


def _quality(case: Case) -> Findings | None:
    quality = case.snapshot.quality
    if quality.enabled and not quality.day:
        return None
    found = dict.fromkeys(quality.stations, FINE)
    for station_id, station in quality.stations.items():
        if station.findings:
            reasons = tuple(each.finding.value for each in station.findings)
            since_s = day_of(min(each.since for each in station.findings)) * DAY_S - UTC_OFFSET_S
            day = max(each.day for each in station.findings).isoformat()
            found[station_id] = Finding("suspect", station.name, reasons, day, since_s)
    return found | dict.fromkeys(case.snapshot.maintenance, Finding(MAINTENANCE))


TOPICS: dict[str, Topic] = {  # The most urgent first.
    "not_storing": Topic(
        lambda case: {"": _failing(case.snapshot.problem)},
        {"failing": ("Frames are not reaching the disk", "数据帧无法写入磁盘"), OK: ("Storing again", "存储恢复正常")},
        clear_periods=1,
    ),
    "frames_lost": Topic(
        _growth(lambda totals: totals.frames_dropped + totals.kernel_drops),
        {
            "failing": ("This host is dropping frames or datagrams", "本机正在丢失数据帧或数据报"),
            OK: ("This host drops no more frames", "本机不再丢失数据帧"),
        },
        detail=("{} so far", "已丢失 {} 个"),
        clear_periods=10,
    ),
    "messages_discarded": Topic(
        _growth(lambda totals: sum(each.messages_discarded for each in totals.targets)),
        {"failing": ("The stream discarded messages before they were archived", "消息在归档前已被消息流丢弃")},
        detail=("{} so far", "已丢弃 {} 条"),
        clear_periods=10,
    ),
    "crash": Topic(
        _crash, {"restarted": ("The daemon has started again after a crash", "接收服务异常退出后已重新启动")}
    ),
    "low_disk": Topic(
        _low_disk,
        {
            "failing": ("The archive's disk is nearly full", "归档磁盘空间不足"),
            OK: ("The archive's disk has room again", "归档磁盘空间恢复正常"),
        },
        detail=("{} free", "剩余 {}"),
        after_periods=1,
        clear_periods=10,
    ),
    "clock": Topic(
        _clock,
        {
            "suspect": ("This host's clock differs from most stations'", "本机时钟与多数台站不符"),
            "behind": ("This host's clock has gone back", "本机时钟回退"),
            OK: ("This host's clock counts as right again", "本机时钟恢复正常"),
        },
        detail=("By {}, so check NTP", "相差 {}，请检查本机的 NTP 对时"),
        after_periods=1,
        clear_periods=4,
    ),
    "target_down": Topic(
        lambda case: {each.target: _failing(each.error) for each in case.snapshot.totals.targets},
        {"failing": ("Forwarding has stopped", "数据转发中断"), OK: ("Forwarding works again", "数据转发恢复正常")},
        after_periods=2,
        clear_periods=2,
    ),
    "target_behind": Topic(
        _targets_behind,
        {
            "failing": ("Forwarding falls behind", "数据转发积压"),
            OK: ("Forwarding has caught up", "数据转发积压已消除"),
        },
        detail=("{} frames behind", "积压 {} 帧"),
        after_periods=10,
        clear_periods=2,
    ),
    "link_down": Topic(
        _links,
        {"failing": ("Dialled link down", "主动连接链路中断"), OK: ("Dialled link up again", "主动连接链路恢复正常")},
        after_periods=2,
        clear_periods=2,
        gather_periods=0.1,
    ),
    STATION: Topic(
        _stations,
        {
            "silent": ("Station silent", "台站数据中断"),
            "degraded": ("Station degraded", "台站状态异常"),
            OK: ("Station recovered", "台站恢复正常"),
        },
        gather_periods=1,
    ),
    "quality": Topic(
        _quality,
        {
            "suspect": ("The strokes show a fault in a station", "回击数据显示台站探测质量异常"),
            OK: ("The strokes no longer show a fault", "台站探测质量恢复正常"),
        },
        detail=("see lls-ingest quality --day {}", "详见 lls-ingest quality --day {}"),
    ),
}
