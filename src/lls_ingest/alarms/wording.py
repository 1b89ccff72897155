"""Puts notices into words, and as many of them into one message as a channel takes.

What comes from outside, such as a station's name, never starts a line and never reaches the title. It loses the
characters from which a chat service makes mentions and links.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from lls_ingest.alarms.notice import MAINTENANCE, OK, UNWATCHED, Notice, one_line
from lls_ingest.alarms.topics import STATION, TOPICS
from lls_ingest.formats.beijing import BEIJING
from lls_ingest.health.snapshot import Snapshot
from lls_ingest.web.words import Language, words_in

SUMMARY, TEST = "summary", "test"
_LONGEST_NAME = 60
_MOST_REASONS = 12
_FULL_WIDTH = str.maketrans("@<>", "＠＜＞")
_SENTENCES = {
    "title": (
        "[lls-ingest] Lightning receiver {centre}: {what}",
        "【lls-ingest】闪电定位数据处理中心 {centre}：{what}",
    ),
    "footer": ("{time} Beijing time", "北京时 {time}"),
    "since": ("since {since}", "自 {since} 起"),
    "lasted": ("trouble from {since} to {at}", "故障时段 {since} 至 {at}"),
    "relapsing": ("Keeps relapsing", "状态反复"),
    UNWATCHED: ("No longer watched", "已不再监视"),
    MAINTENANCE: ("Alarm ended by maintenance", "台站进入维护，告警结束"),
    OK: ("Alarm ended", "告警结束"),
    TEST: ("Test message", "测试消息"),
    f"{TEST}.line": ("Alarms reach you through this channel", "本通道可以正常接收告警"),
    SUMMARY: ("Daily summary", "每日汇总"),
    f"{SUMMARY}.line": (
        "Stations: {} ok, {} degraded, {} silent, {} under maintenance. Open alarms: {}",
        "台站正常 {} 个、异常 {} 个、中断 {} 个，维护中 {} 个；未结束的告警 {} 条",
    ),
    ":": (": ", "："),
    ",": (", ", "，"),
    ";": ("; ", "；"),
}
_SUMMARY_FIGURES = 5


class Message(NamedTuple):
    centre: str
    now_s: float
    title: str
    text: str
    """All of it, from the title on."""
    notices: list[Notice]


def summary(snapshot: Snapshot, open_alarms: int) -> Notice:
    figures = [*snapshot.picture.counts().values(), len(snapshot.maintenance), open_alarms]
    detail = " ".join(map(str, figures))
    return Notice(topic=SUMMARY, state=SUMMARY, detail=detail, since_s=snapshot.now_s, at_s=snapshot.now_s)


def is_for_channels(notice: Notice) -> bool:
    return notice.state != MAINTENANCE and (notice.state != OK or OK in TOPICS[notice.topic].headings)


def sentence(notice: Notice, language: Language) -> str:
    """One notice by itself."""
    return _heading(notice, language) + _say(":", language) + _line(notice, language)


def compose(notices: Iterable[Notice], language: Language, centre: str, now_s: float, max_bytes: int) -> Message:
    """The most urgent notices that fit, and always one. Those of one topic keep their order."""
    rank = {name: index for index, name in enumerate(TOPICS)}
    waiting = sorted(notices, key=lambda notice: rank.get(notice.topic, len(rank)))
    heading = _heading(waiting[0], language)
    title = _say("title", language).format(centre=centre, what=heading)
    footer = _say("footer", language).format(time=f"{datetime.fromtimestamp(now_s, BEIJING):%Y-%m-%d %H:%M:%S}")
    lines, taken, above = [title], list[Notice](), heading
    room = max_bytes - len(f"{title}\n{footer}".encode())
    for notice in waiting:
        heading = _heading(notice, language)
        more = [heading] * (heading != above) + [f"- {_line(notice, language)}"]
        room -= sum(len(line.encode()) + 1 for line in more)
        if room < 0 and taken:
            break
        lines += more
        taken.append(notice)
        above = heading
    return Message(centre, now_s, title, "\n".join([*lines, footer]), taken)


def _say(key: str, language: Language) -> str:
    return _SENTENCES[key][language == "zh"]


def _heading(notice: Notice, language: Language) -> str:
    """A notice that another release left in the outbox may have a topic or state that we have no words for."""
    headings = TOPICS[notice.topic].headings if notice.topic in TOPICS else {}
    pair = headings.get(notice.state) or _SENTENCES.get(notice.state)
    return pair[language == "zh"] if pair else _as_text(f"{notice.topic} {notice.state}")


def _line(notice: Notice, language: Language) -> str:
    if notice.topic in (SUMMARY, TEST):
        figures = notice.detail.split() + ["?"] * _SUMMARY_FIGURES
        return _say(f"{notice.topic}.line", language).format(*figures)
    words = words_in(language)
    name = notice.name or (words["unregistered"] if notice.topic == STATION else "")
    who = f"{_as_text(notice.subject)} {_as_text(name)}".strip()
    causes = [_reason(reason, words) for reason in notice.reasons[:_MOST_REASONS]]
    if notice.detail:
        causes.append(_detail(notice, words, language))
    if notice.topic == STATION and not (causes or notice.is_end):
        causes.append(_say("relapsing", language))
    when = _say("lasted" if notice.is_end else "since", language).format(
        since=_time(notice.since_s, notice.at_s), at=_time(notice.at_s, notice.since_s)
    )
    what = _say(",", language).join(filter(None, (_say(";", language).join(causes), when)))
    return _say(":", language).join(filter(None, (who, what)))


def _detail(notice: Notice, words: dict[str, str], language: Language) -> str:
    text = words.get(f"problem.{notice.detail}") or notice.detail.translate(_FULL_WIDTH)
    pattern = TOPICS[notice.topic].detail if notice.topic in TOPICS else ("{}", "{}")
    return pattern[language == "zh"].format(text)


def _reason(reason: str, words: dict[str, str]) -> str:
    if reason in words and f"why.{reason}" not in words:
        return words["why.limit"].format(what=words[reason])
    return words.get(f"why.{reason}") or _as_text(reason)


def _as_text(text: str) -> str:
    return one_line(text, _LONGEST_NAME).translate(_FULL_WIDTH)


def _time(unix_s: float, other_s: float) -> str:
    time, other = (datetime.fromtimestamp(each, BEIJING) for each in (unix_s, other_s))
    return f"{time:%m-%d %H:%M:%S}" if time.year == other.year else f"{time:%Y-%m-%d %H:%M:%S}"
