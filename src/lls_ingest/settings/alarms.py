"""The `[[alarm]]` sections. No message here repeats a value, since any of them may be a secret."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import time
from typing import Annotated, Any, Literal, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from lls_ingest.messages import Message, joined
from lls_ingest.settings.fields import Count, FileOrNone, Section

MOST_CHANNELS = 10
Kind = Literal["wecom", "dingtalk", "webhook", "mail", "command"]

_COMMON = ("kind", "name", "language", "daily_summary")
_KEYS: dict[Kind, tuple[tuple[str, ...], tuple[str, ...]]] = {  # Those required, and those allowed.
    "wecom": (("url",), ("proxy", "tls_ca")),
    "dingtalk": (("url",), ("secret", "proxy", "tls_ca")),
    "webhook": (("url",), ("proxy", "tls_ca")),
    "mail": (("host", "sender", "to"), ("port", "security", "user", "password", "tls_ca")),
    "command": (("command",), ()),
}
_SHORTEST_TOKEN = 6


def _check_url(url: SecretStr) -> SecretStr:
    text = url.get_secret_value()
    try:
        parts = urlsplit(text)
        is_url = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_url = False
    if text and not (is_url and re.fullmatch("[!-~]+", text)):
        raise ValueError(Message("is not a URL: write it whole, from http:// or https://, in ASCII and with no spaces"))
    return url


def _time_of_day(value: object) -> str:
    if isinstance(value, time):
        return f"{value:%H:%M}"
    if not isinstance(value, str) or not re.fullmatch("(([01]?[0-9]|2[0-3]):[0-5][0-9])?", value):
        raise ValueError(Message('is not a time of day: write Beijing time as "08:00", or "" for no summary'))
    return value and value.zfill(5)


def _check_mailbox(address: str) -> str:
    if address and not re.fullmatch(r"[\w.+'=-]+@[\w.-]+", address, re.ASCII):
        raise ValueError(Message('is not a mail address: write just one, as "duty@example.org"'))
    return address


def _check_host(host: str) -> str:
    if not re.fullmatch(r"[\w.-]*|[0-9a-fA-F]*(:[0-9a-fA-F]*){2,}", host, re.ASCII):
        raise ValueError(
            Message('is not a host: write a name or address such as "smtp.example.org", and set port beside it')
        )
    return host


def _check_command(command: object) -> object:
    if isinstance(command, str):
        raise ValueError(
            Message('must be a list, since no shell reads it: write ["/usr/local/bin/notify", "argument"]')
        )
    return command


_Url = Annotated[SecretStr, AfterValidator(_check_url)]
_Mailbox = Annotated[str, AfterValidator(_check_mailbox)]


class Alarm(Section):
    kind: Kind
    name: str = Field("", pattern=r"^[\w.-]{0,40}$")
    language: Literal["zh", "en"] = "zh"
    daily_summary: Annotated[str, BeforeValidator(_time_of_day)] = ""
    url: _Url = SecretStr("")
    secret: SecretStr = SecretStr("")
    proxy: _Url = SecretStr("")
    tls_ca: FileOrNone = None
    host: Annotated[str, AfterValidator(_check_host)] = ""
    port: Annotated[Count, Field(le=65535)] | None = None
    security: Literal["tls", "starttls", "none"] = "tls"
    user: str = ""
    password: SecretStr = SecretStr("")
    sender: _Mailbox = ""
    to: tuple[Annotated[str, Field(min_length=1), AfterValidator(_check_mailbox)], ...] = ()
    command: Annotated[tuple[SecretStr, ...], BeforeValidator(_check_command)] = ()

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        required, allowed = _KEYS[self.kind]
        if foreign := sorted(self.model_fields_set - {*_COMMON, *required, *allowed}):
            raise ValueError(
                Message(
                    'kind "{kind}" takes no {keys}: remove it, or change the kind',
                    kind=self.kind,
                    keys=joined(", ", foreign),
                )
            )
        if missing := [key for key in required if not getattr(self, key)]:
            raise ValueError(Message('kind "{kind}" needs {keys}: add it', kind=self.kind, keys=joined(", ", missing)))
        if bool(self.user) != bool(self.password):
            raise ValueError(Message("a login needs both user and password"))
        if not (self.user + self.password.get_secret_value()).isascii():
            raise ValueError(Message("user and password must be ASCII"))
        if self.user and self.security == "none":
            raise ValueError(Message('the password would travel in the clear: set security to "tls" or "starttls"'))
        return self

    @model_serializer(mode="wrap")
    def _keys_of_the_kind(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        required, allowed = _KEYS[self.kind]
        return {key: value for key, value in serialize(self).items() if key in (*_COMMON, *required, *allowed)}

    @property
    def arguments(self) -> list[str]:
        return [argument.get_secret_value() for argument in self.command]

    def secrets(self) -> list[str]:
        """What must not be shown, also each part of a URL that a server might quote. The longest come first."""
        secrets, tokens = [self.secret.get_secret_value(), self.password.get_secret_value()], self.arguments[1:]
        for url in (urlsplit(each.get_secret_value()) for each in (self.url, self.proxy)):
            secrets += [url.password or "", unquote(url.password or "")]
            tokens += [url.username or "", *url.path.split("/"), *re.split("&[^=&]*=|^[^=&]*=", url.query)]
            tokens += [value for _, value in parse_qsl(url.query)]
        secrets += [token for token in tokens if len(token) >= _SHORTEST_TOKEN]
        return sorted(filter(None, secrets), key=len, reverse=True)


def by_name(alarms: Iterable[Alarm]) -> dict[str, Alarm]:
    """A channel without a name goes by its kind: `wecom`, then `wecom-2`."""
    named: dict[str, Alarm] = {}
    unnamed: Counter[str] = Counter()
    for index, alarm in enumerate(alarms):
        unnamed[alarm.kind] += not alarm.name
        name = alarm.name or f"{alarm.kind}-{unnamed[alarm.kind]}".removesuffix("-1")
        if name in named:
            raise ValueError(
                Message(
                    "alarm[{index}] is a second channel called {name}: give it another name", index=index, name=name
                )
            )
        named[name] = alarm
    if len(named) > MOST_CHANNELS:
        raise ValueError(
            Message("alarm has more than {most_channels} channels: remove some", most_channels=MOST_CHANNELS)
        )
    return named
