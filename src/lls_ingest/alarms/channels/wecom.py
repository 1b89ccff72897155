"""A WeCom (企业微信) group's robot."""

from lls_ingest.alarms.channels.answer import Answer, Outcome
from lls_ingest.alarms.channels.http import post_to_chat
from lls_ingest.alarms.wording import Message
from lls_ingest.settings.alarms import Alarm

_OUTCOMES = {-1: Outcome.TRY_LATER, 45009: Outcome.TRY_LATER, 93000: Outcome.WRONG_SET_UP}


def send(alarm: Alarm, message: Message) -> Answer:
    return post_to_chat(alarm, alarm.url.get_secret_value(), message.text, _OUTCOMES)
