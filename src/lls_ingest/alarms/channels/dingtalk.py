"""A DingTalk (钉钉) group's robot."""

import base64
import hmac
from urllib.parse import urlencode, urlsplit

from lls_ingest.alarms.channels.answer import Answer, Outcome
from lls_ingest.alarms.channels.http import post_to_chat
from lls_ingest.alarms.wording import Message
from lls_ingest.settings.alarms import Alarm

_OUTCOMES = {
    **dict.fromkeys((-1, 130101, 410100), Outcome.TRY_LATER),
    **dict.fromkeys((300005, 310000, 400013, 400101, 400102), Outcome.WRONG_SET_UP),
}


def send(alarm: Alarm, message: Message) -> Answer:
    url = urlsplit(alarm.url.get_secret_value())
    if secret := alarm.secret.get_secret_value():
        now_ms = round(message.now_s * 1000)
        sign = base64.b64encode(hmac.digest(secret.encode(), f"{now_ms}\n{secret}".encode(), "sha256"))
        url = url._replace(query=f"{url.query}&{urlencode({'timestamp': now_ms, 'sign': sign})}".lstrip("&"))
    return post_to_chat(alarm, url.geturl(), message.text, _OUTCOMES)
