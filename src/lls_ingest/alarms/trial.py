"""A test message through every channel at once."""

from functools import partial

from lls_ingest.alarms.channels.answer import Answer
from lls_ingest.alarms.channels.kinds import deliver
from lls_ingest.alarms.notice import Notice
from lls_ingest.alarms.wording import TEST
from lls_ingest.background.threads import start_thread
from lls_ingest.settings.alarms import by_name
from lls_ingest.settings.model import Settings


def try_channels(settings: Settings, now_s: float) -> dict[str, Answer]:
    notices = [Notice(topic=TEST, state=TEST, since_s=now_s, at_s=now_s)]
    tries = {
        name: start_thread(name, partial(deliver, alarm, notices, settings.centre, now_s))
        for name, alarm in by_name(settings.alarm).items()
    }
    return {name: each.result()[1] for name, each in tries.items()}
