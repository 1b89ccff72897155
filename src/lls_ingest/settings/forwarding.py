"""The `[[relay]]` and `[nats]` sections."""

import re
from importlib.util import find_spec
from itertools import chain
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainSerializer,
    SecretStr,
    model_validator,
)

from lls_ingest.formats.filenames import check_centre
from lls_ingest.messages import Message
from lls_ingest.settings.address import Address
from lls_ingest.settings.fields import Count, FileOrNone, RemoteAddress, Seconds, Section, TransportField


class Relay(Section):
    transport: TransportField = "tcp"
    address: RemoteAddress = Address.parse("127.0.0.1:28484")
    max_frames_per_s: Count = 5000

    def __str__(self) -> str:
        return f"{self.transport}://{self.address}"


def _check_server(url: SecretStr) -> SecretStr:
    if not re.fullmatch(r"(nats|tls)://(\S+@)?[\w.:\[\]-]+", url.get_secret_value()):
        raise ValueError(Message('is not a server: write "nats://192.0.2.1:4222", or tls:// in place of nats://'))
    return url


def _without_login(url: SecretStr) -> str:
    return re.sub("//.*@", "//***@", url.get_secret_value())


_Server = Annotated[SecretStr, AfterValidator(_check_server), PlainSerializer(_without_login, when_used="json")]
_NatsName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")]


class Nats(Section):
    servers: tuple[_Server, ...] = (SecretStr("nats://127.0.0.1:4222"),)
    publish: bool = True
    consume: bool = False
    stream: _NatsName = "LLS"
    subject_prefix: _NatsName = "lls"
    replicas: Count = Field(1, le=5)
    max_age_days: Count = 7
    server_sync_interval_s: Seconds = Field(120.0, le=3600)
    consumer: _NatsName = "archiver"
    consume_centre: Annotated[str, AfterValidator(lambda code: code if code == "*" else check_centre(code))] = "*"
    user: str = ""
    password: SecretStr = SecretStr("")
    token: SecretStr = SecretStr("")
    credentials_file: FileOrNone = None
    tls_ca: FileOrNone = None
    tls_cert: FileOrNone = None
    tls_key: FileOrNone = None

    @model_validator(mode="after")
    def _check_use(self) -> Self:
        if not self.servers or not (self.publish or self.consume):
            raise ValueError(Message("does nothing: name servers and set publish or consume, or remove the section"))
        if not find_spec("nats"):
            raise ValueError(Message("needs the package nats-py: install lls-ingest with its extra, as '.[nats]'"))
        return self

    def secrets(self) -> list[str]:
        logins = (re.findall("//(?:[^:]*:)?(.*)@", url.get_secret_value()) for url in self.servers)
        given = [self.password.get_secret_value(), self.token.get_secret_value(), *chain(*logins)]
        return [secret for secret in given if secret]
