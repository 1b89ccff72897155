"""Envelopes by name, and their state as plain JSON values."""

from dataclasses import fields
from typing import Any

from lls_ingest.envelopes.base import Envelope, Modem
from lls_ingest.envelopes.ddp import Ddp, DdpModem
from lls_ingest.envelopes.detection import MAX_HELD, Auto, Prefix
from lls_ingest.envelopes.prefix import KnownPrefix, PrefixModem
from lls_ingest.envelopes.prot import Prot, ProtModem
from lls_ingest.envelopes.telnet import Telnet, TelnetModem

__all__ = ["ENVELOPES", "Auto", "envelope_for", "modem_for", "restore", "save"]

ENVELOPES: dict[str, type[Envelope]] = {kind.name: kind for kind in (Auto, Envelope, Ddp, Prot, Telnet, Prefix)}
_MODEMS = {Envelope.name: Modem, Prot.name: ProtModem, Telnet.name: TelnetModem, Prefix.name: PrefixModem}
_SAVED_KINDS = ENVELOPES | {"known_prefix": KnownPrefix}
_SAVED_NAMES = {kind: name for name, kind in _SAVED_KINDS.items()}
_VERSION = 1


def envelope_for(choice: str) -> Envelope:
    """A new one, for one sender."""
    if choice not in ENVELOPES:
        raise ValueError(f"{choice!r} is not an envelope: choose from {', '.join(ENVELOPES)}")
    return ENVELOPES[choice]()


def modem_for(name: str, modem_id: str, transport: str) -> Modem:
    return DdpModem(modem_id, data_follows=transport == "udp") if name == Ddp.name else _MODEMS[name](modem_id)


def save(envelope: Envelope) -> dict[str, Any]:
    state = {field.name: _saved(getattr(envelope, field.name)) for field in fields(envelope)}
    return {"version": _VERSION, "kind": _SAVED_NAMES[type(envelope)], "state": state}


def _saved(value: object) -> object:
    if isinstance(value, Envelope):
        return save(value)
    return value.hex() if isinstance(value, bytes) else list(value) if isinstance(value, list) else value


def restore(saved: object) -> Envelope:
    """Raises `ValueError` for anything that `save` did not make."""
    match saved:
        case {"version": version, "kind": str(name), "state": dict(state)} if version == _VERSION:
            if kind := _SAVED_KINDS.get(name):
                types = {field.name: field.type for field in fields(kind)}
                if state.keys() == types.keys():
                    return kind(**{key: _restored(key, value, types[key]) for key, value in state.items()})
    raise ValueError(f"not an envelope's state of version {_VERSION}")


def _restored(key: str, value: Any, expected: object) -> Any:  # noqa: ANN401 - The field's type is checked here.
    match value:
        case None if expected in (str | None, Envelope | None):
            return None
        case str() if expected is bytes and len(value) <= 2 * MAX_HELD:
            return bytes.fromhex(value)
        case str() if expected == str | None:
            return value
        case int() if type(value) is expected and value >= 0:
            return value
        case list() if expected == list[int] and all(type(each) is int for each in value):
            return list(value)
        case {"kind": kind} if expected == Envelope | None and kind not in (Auto.name, Prefix.name):
            return restore(value)
    raise ValueError(f"an envelope's state has a bad {key}")
