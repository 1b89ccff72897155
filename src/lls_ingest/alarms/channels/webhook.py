"""Any HTTP server. docs/monitoring.md describes the JSON."""

import hashlib

from lls_ingest.alarms.channels.answer import Answer
from lls_ingest.alarms.channels.http import post
from lls_ingest.alarms.notice import Notice
from lls_ingest.alarms.wording import Message
from lls_ingest.formats.beijing import timestamp
from lls_ingest.settings.alarms import Alarm


def send(alarm: Alarm, message: Message) -> Answer:
    document = {
        "version": 1,
        "centre": message.centre,
        "time": timestamp(message.now_s),
        "text": message.text,
        "alarms": list(map(_describe, message.notices)),
    }
    return post(alarm, alarm.url.get_secret_value(), document)


def _describe(notice: Notice) -> dict[str, object]:
    return {
        "id": hashlib.sha256(notice.model_dump_json().encode()).hexdigest()[:16],
        **notice.model_dump(exclude={"since_s", "at_s"}),
        "since": timestamp(notice.since_s),
        "at": timestamp(notice.at_s),
    }
