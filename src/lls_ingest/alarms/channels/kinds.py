"""Each kind of channel with its limits, and the one way to send: it never raises, and never shows a secret."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from lls_ingest.alarms.channels import command, dingtalk, mail, webhook, wecom
from lls_ingest.alarms.channels.answer import Answer, Outcome
from lls_ingest.alarms.notice import Notice, one_line
from lls_ingest.alarms.wording import Message, compose
from lls_ingest.settings.alarms import Alarm, Kind

_CHAT_GAP_S = 3.2
"""Both services take 20 messages a minute. This leaves one for `alarm test`."""
_LONGEST_ANSWER = 300


class Channel(NamedTuple):
    send: Callable[[Alarm, Message], Answer]
    max_bytes: int = 500_000
    gap_s: float = 1.0
    """From one answer to the next message."""


KINDS: dict[Kind, Channel] = {
    "wecom": Channel(wecom.send, 2048, _CHAT_GAP_S),
    "dingtalk": Channel(dingtalk.send, 18_000, _CHAT_GAP_S),
    "webhook": Channel(webhook.send, 100_000),
    "mail": Channel(mail.send),
    "command": Channel(command.send),
}


def deliver(alarm: Alarm, notices: Iterable[Notice], centre: str, now_s: float) -> tuple[list[Notice], Answer]:
    """Sends one message. Returns the notices that it held, and the answer."""
    channel = KINDS[alarm.kind]
    message = compose(notices, alarm.language, centre, now_s, channel.max_bytes)
    try:
        outcome, text = channel.send(alarm, message)
    except Exception as error:  # noqa: BLE001 - No channel may stop ingest, and a traceback could quote a secret.
        outcome, text = Outcome.TRY_LATER, f"{type(error).__name__}: {error}"
    text = re.sub(r"\b[a-z]{1,10}://\S+|(?<=sign=)\S+", "***", text)
    for secret in alarm.secrets():
        text = text.replace(secret, "***")
    return message.notices, Answer(outcome, one_line(text, _LONGEST_ANSWER).strip())
