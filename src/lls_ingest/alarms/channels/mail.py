"""Mail, by way of an SMTP server."""

import smtplib
import socket
import ssl
from collections.abc import Mapping
from contextlib import closing, suppress
from datetime import datetime
from email.message import EmailMessage
from email.utils import make_msgid

from lls_ingest.alarms.channels.answer import TIMEOUT_S, Answer, Outcome
from lls_ingest.alarms.wording import Message
from lls_ingest.formats.beijing import BEIJING
from lls_ingest.settings.alarms import Alarm

_PORTS = {"tls": 465, "starttls": 587, "none": 25}


def send(alarm: Alarm, message: Message) -> Answer:
    try:
        refused = _submit(alarm, _letter(alarm, message))
    except smtplib.SMTPRecipientsRefused as error:
        is_final = all(code >= 500 for code, _ in error.recipients.values())
        return Answer(Outcome.WRONG_SET_UP if is_final else Outcome.TRY_LATER, _refusals(error.recipients))
    except smtplib.SMTPResponseException as error:
        final = Outcome.REFUSED if isinstance(error, smtplib.SMTPDataError) else Outcome.WRONG_SET_UP
        return Answer(final if error.smtp_code >= 500 else Outcome.TRY_LATER, _reply(error.smtp_code, error.smtp_error))
    except smtplib.SMTPNotSupportedError as error:
        return Answer(Outcome.WRONG_SET_UP, str(error))
    if refused:
        return Answer(Outcome.SENT_TO_SOME, _refusals(refused))
    return Answer(Outcome.SENT, f"accepted for {', '.join(alarm.to)}")


def _letter(alarm: Alarm, message: Message) -> EmailMessage:
    letter = EmailMessage()
    letter["From"], letter["To"], letter["Subject"] = alarm.sender, ", ".join(alarm.to), message.title
    letter["Date"] = datetime.fromtimestamp(message.now_s, BEIJING)
    letter["Message-ID"] = make_msgid(domain=alarm.sender.partition("@")[2])
    letter["Auto-Submitted"] = "auto-generated"
    letter.set_content(message.text, cte="base64")
    return letter


def _submit(alarm: Alarm, letter: EmailMessage) -> Mapping[str, tuple[int, bytes]]:
    """Returns the recipients that were refused, if others were not."""
    server = (alarm.host, alarm.port or _PORTS[alarm.security], socket.gethostname())
    if alarm.security == "tls":
        smtp: smtplib.SMTP = smtplib.SMTP_SSL(*server, timeout=TIMEOUT_S, context=_trust(alarm))
    else:
        smtp = smtplib.SMTP(*server, timeout=TIMEOUT_S)
    with closing(smtp):
        if alarm.security == "starttls":
            smtp.starttls(context=_trust(alarm))
        if alarm.user:
            smtp.login(alarm.user, alarm.password.get_secret_value())
        refused = smtp.send_message(letter)
        with suppress(OSError):  # The server has the letter, however it parts.
            smtp.quit()
    return refused


def _trust(alarm: Alarm) -> ssl.SSLContext:
    """smtplib's own default checks no certificate."""
    return ssl.create_default_context(cafile=alarm.tls_ca)


def _refusals(refused: Mapping[str, tuple[int, bytes]]) -> str:
    return "; ".join(f"{address} is refused: {_reply(*reply)}" for address, reply in refused.items())


def _reply(code: int, text: bytes | str) -> str:
    return f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}"
