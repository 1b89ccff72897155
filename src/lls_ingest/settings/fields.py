"""The kinds of value that settings have."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, PlainValidator

from lls_ingest.messages import Message
from lls_ingest.settings.address import Address, Network, parse_network

Transport = Literal["udp", "tcp"]
EnvelopeChoice = Literal["auto", "none", "ddp", "prot", "telnet", "prefix"]
_T = TypeVar("_T")


def _from_text(parse: Callable[[str], _T]) -> PlainValidator:
    return PlainValidator(lambda value: parse(str(value)))


def not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(Message("write a number, not true or false"))
    return value


def _check_encoding(value: object) -> object:
    """Python spells file names, and reads variables, in the locale's encoding."""
    if isinstance(value, str) and (encoding := sys.getfilesystemencoding()) != "utf-8":
        try:
            value.encode(encoding)
        except UnicodeError:
            raise ValueError(
                Message(
                    "has characters that this locale's encoding, {encoding}, lacks: "
                    "set PYTHONUTF8=1, or a UTF-8 locale such as LC_ALL=C.UTF-8",
                    encoding=encoding,
                )
            ) from None
    return value


def _check_path(value: object) -> object:
    _check_encoding(value)
    if isinstance(value, str) and (not value or not value.isprintable()):
        raise ValueError(
            Message('{value!r} is not a directory\'s name: write a path such as "/var/lib/lls-ingest"', value=value)
        )
    return value


def _expand_home(path: Path) -> Path:
    try:
        return path.expanduser()
    except RuntimeError:
        raise ValueError(Message("there is no home directory for {path}: write the full path", path=path)) from None


def _check_remote(address: Address) -> Address:
    if address.host.is_unspecified or not address.port:
        raise ValueError(Message("{address} is nobody's address: name the target's own host and port", address=address))
    return address


def _lower_case(value: object) -> object:
    return value.lower() if isinstance(value, str) else value


_AS_TEXT = PlainSerializer(lambda value: "" if value is None else str(value))
AddressField = Annotated[Address, _from_text(Address.parse), _AS_TEXT]
RemoteAddress = Annotated[AddressField, AfterValidator(_check_remote)]
AddressOrOff = Annotated[Address | None, _from_text(lambda text: Address.parse(text) if text else None), _AS_TEXT]
NetworkField = Annotated[Network, _from_text(parse_network), _AS_TEXT]
Directory = Annotated[Path, BeforeValidator(_check_path), AfterValidator(_expand_home)]
FileOrNone = Annotated[Path | None, BeforeValidator(lambda value: _check_encoding(value) or None)]
TransportField = Annotated[Transport, BeforeValidator(_lower_case)]
EnvelopeField = Annotated[EnvelopeChoice, BeforeValidator(_lower_case)]
Count = Annotated[int, Field(ge=1), BeforeValidator(not_a_switch)]
Seconds = Annotated[float, Field(ge=0), BeforeValidator(not_a_switch)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)
