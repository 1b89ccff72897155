"""Takes the modems' envelopes off each sender's bytes, before they are framed.

A sender whose bytes are plain frames costs one look-up. If some of them are rejected, it is watched again.
Watching is slow, so a sender that shows no envelope in `WATCHED_BYTES` is taken for plain for `REST_S`.
"""

import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from lls_ingest.envelopes.base import Envelope
from lls_ingest.envelopes.choice import Auto, envelope_for, restore, save
from lls_ingest.envelopes.detection import Detector
from lls_ingest.envelopes.framing import HEAD, SIZES
from lls_ingest.formats.validation import Reason
from lls_ingest.ingest.framer import Framer, Rejected, Sender
from lls_ingest.logs.throttle import Throttle
from lls_ingest.quarantine.lines import Wire
from lls_ingest.stations.modems import Modems
from lls_ingest.totals import Totals

SILENCE_S = 1.0
"""Bytes that wait for others to tell what they are wait this long."""
WATCHED_BYTES = 2**14
REST_S = 60.0
_UDP_IDLE_S = 900.0
_PLAIN_SENDERS = 2**17
_WIRE_BEFORE = 512
"""Of earlier batches: enough for a frame in small packets."""
_LONGEST_HEARTBEAT = 64
_MAY_BE_ENVELOPE = {Reason.NOISE, Reason.CUT, Reason.TERMINATOR, Reason.UNKNOWN_KIND, Reason.OTHER_KIND}


@dataclass
class _Stream:
    setting: str
    envelope: Envelope
    heard_s: float
    watched_bytes: int = 0
    passing: int = 0
    """The rest of a frame that the framer has begun."""
    wire: bytearray = field(default_factory=bytearray)
    """The latest bytes as they came, which quarantine does not have yet."""
    wire_follows: bool = False
    announced: tuple[str, str | None] = ("none", None)

    @property
    def name(self) -> str:
        chosen = self.envelope.chosen if isinstance(self.envelope, Detector) else self.envelope
        return chosen.name if chosen else "none"


class Unwrapper:
    def __init__(
        self, framer: Framer, modems: Modems, totals: Totals, steady: Callable[[], float] = time.monotonic
    ) -> None:
        self.plain: set[Sender] = set()
        """Their bytes need not come through `feed`."""
        self._framer, self._modems, self._totals, self._steady = framer, modems, totals, steady
        self._streams: dict[Sender, _Stream] = {}
        self._udp: OrderedDict[Sender, None] = OrderedDict()
        self._holding: dict[Sender, _Stream] = {}
        self._fed: dict[Sender, _Stream] = {}
        self._resting_until: dict[Sender, float] = {}
        self._throttle = Throttle()

    @property
    def is_holding(self) -> bool:
        return bool(self._holding)

    def feed(self, setting: str, sender: Sender, chunk: bytes) -> bytes | None:
        """Passes the sensor's bytes to the framer, and returns the answer for the modem."""
        if not (stream := self._streams.get(sender)):
            if setting == "auto" and HEAD.match(chunk):
                self._take_for_plain(sender, chunk)
                return None
            stream = self._open(sender, setting, envelope_for(setting))
        if isinstance(stream.envelope, Auto) and not stream.envelope.chosen:
            return self._watch(sender, stream, chunk)
        return self._unwrap(sender, stream, chunk)

    def end(self, sender: Sender) -> None:
        self.plain.discard(sender)
        self._resting_until.pop(sender, None)
        if stream := self._streams.get(sender):
            self._let_out(sender, stream)
            self._close(sender)

    def end_all(self) -> None:
        for sender in list(self._streams):
            self.end(sender)

    def before_batch(self) -> None:
        """Gives up waiting on the silent."""
        now = self._steady()
        for sender, stream in list(self._holding.items()):
            if now - stream.heard_s >= SILENCE_S:
                self._let_out(sender, stream)
        while self._udp and now - self._streams[oldest := next(iter(self._udp))].heard_s > _UDP_IDLE_S:
            self.end(oldest)

    def after_batch(self, rejected: list[Rejected]) -> list[Wire]:
        """Returns the bytes as they came wherever some were rejected, in case the envelope was the wrong one."""
        wires, tails = [], None
        for piece in rejected:
            sender, stream = piece.sender, self._fed.get(piece.sender)
            if piece.reason is Reason.NOISE and len(piece.raw) <= _LONGEST_HEARTBEAT:
                self._modems.note(sender).heard_s = self._steady()
            if stream and stream.name != "none" and stream.wire:
                wires.append(Wire(sender, stream.setting, stream.name, stream.wire_follows, bytes(stream.wire)))
                stream.wire, stream.wire_follows = bytearray(), True
            elif sender in self.plain and piece.reason in _MAY_BE_ENVELOPE:
                if self._resting_until.get(sender, 0) > self._steady():
                    continue
                tails = self._framer.tails() if tails is None else tails
                self.plain.remove(sender)
                self._open(sender, "auto", Auto(has_begun=True)).passing = _lacking(tails.get(sender, b""))
        for stream in self._fed.values():
            if (surplus := len(stream.wire) - len(stream.envelope.held) - _WIRE_BEFORE) > 0:
                stream.wire, stream.wire_follows = stream.wire[surplus:], False
        self._fed.clear()
        return wires

    def saved(self) -> list[tuple[Sender, str, dict[str, Any]]]:
        """For the next process. A sender that is not among them is plain, or has not been heard."""
        return [(sender, stream.setting, save(stream.envelope)) for sender, stream in self._streams.items()]

    def recall(self, saved: list[tuple[Sender, str, dict[str, Any]]], tails: dict[Sender, bytes]) -> None:
        """Before the connections are read. A damaged state costs only that the envelope is found anew.

        The framer's `tails` are unwrapped already, so those of these senders go straight to it, and are left empty.
        """
        for sender, setting, state in saved:
            with suppress(ValueError):
                stream = self._open(sender, setting, restore(state))
                self._pass(sender, tails.get(sender, b""))
                tails[sender] = b""
                stream.announced = (stream.name, stream.envelope.modem_id)
                self._account(sender, stream, len(stream.envelope.held), b"")
                self._modems.note(sender, *stream.announced)
        self.plain.update(sender for sender in tails if sender not in self._streams)

    def measure(self, totals: Totals) -> None:
        totals.bytes_in_envelopes = sum(len(stream.envelope.held) for stream in self._streams.values())

    def _watch(self, sender: Sender, stream: _Stream, chunk: bytes) -> bytes | None:
        if stream.passing:
            self._pass(sender, chunk[: stream.passing])
            chunk, stream.passing = chunk[stream.passing :], max(0, stream.passing - len(chunk))
        room, stream.watched_bytes = WATCHED_BYTES - stream.watched_bytes, stream.watched_bytes + len(chunk)
        answer, rest = self._unwrap(sender, stream, chunk[:room]), chunk[room:]
        if stream.name != "none":
            return (answer or b"") + (self._unwrap(sender, stream, rest) or b"") or None
        if _looks_plain(stream.envelope) or rest:
            self._close(sender)
            self._take_for_plain(sender, stream.envelope.held + rest)
        if rest:
            self._totals.envelope_searches_given_up += 1
            self._resting_until[sender] = stream.heard_s + REST_S
        return None

    def _unwrap(self, sender: Sender, stream: _Stream, chunk: bytes) -> bytes | None:
        envelope, stream.heard_s, self._fed[sender] = stream.envelope, self._steady(), stream
        stream.wire += chunk
        raw_bytes = len(envelope.held) + len(chunk)
        data, answer = envelope.feed(chunk)
        self._account(sender, stream, raw_bytes, data)
        if sender in self._udp:
            self._udp.move_to_end(sender)
        # Anybody can forge a datagram's source, so only DDP's answers go there: they are never longer than what came.
        return answer if answer and (sender.transport != "udp" or stream.name == "ddp") else None

    def _open(self, sender: Sender, setting: str, envelope: Envelope) -> _Stream:
        stream = self._streams[sender] = _Stream(setting, envelope, self._steady())
        if sender.transport == "udp":
            self._udp[sender] = None
            if len(self._udp) > self._framer.max_udp_senders:
                self._totals.udp_envelopes_evicted += 1
                self.end(next(iter(self._udp)))
        return stream

    def _close(self, sender: Sender) -> None:
        del self._streams[sender]
        self._udp.pop(sender, None)
        self._holding.pop(sender, None)

    def _take_for_plain(self, sender: Sender, data: bytes) -> None:
        if len(self.plain) >= _PLAIN_SENDERS:
            self.plain.clear()  # Only a short cut: each is found to be plain again.
            self._resting_until.clear()
        self.plain.add(sender)
        self._pass(sender, data)

    def _let_out(self, sender: Sender, stream: _Stream) -> None:
        self._fed[sender] = stream
        self._account(sender, stream, len(stream.envelope.held), stream.envelope.end())
        self._holding.pop(sender, None)

    def _account(self, sender: Sender, stream: _Stream, raw_bytes: int, data: bytes) -> None:
        envelope, name = stream.envelope, stream.name
        self._pass(sender, data)
        # On TCP the rest of a packet or an escape is sure to come, however late.
        if envelope.held and (sender.transport == "udp" or name in ("none", "prefix")):
            self._holding[sender] = stream
        else:
            self._holding.pop(sender, None)
        if own_bytes := raw_bytes - len(data) - len(envelope.held):
            self._totals.bytes_envelope += own_bytes
            self._modems.note(sender, name, envelope.modem_id).heard_s = stream.heard_s
            if stream.announced != (name, envelope.modem_id):
                stream.announced = (name, envelope.modem_id)
                self._throttle.info(
                    "envelope_detected", name, sender=str(sender), envelope=name, modem=envelope.modem_id
                )

    def _pass(self, sender: Sender, data: bytes) -> None:
        self._totals.bytes_received += len(data)
        self._framer.feed(sender, data)


def _lacking(start: bytes) -> int:
    """How many bytes would complete the frame that begins so."""
    return max(0, SIZES[head[0]] - len(start)) if (head := HEAD.match(start)) else 0


def _looks_plain(envelope: Envelope) -> bool:
    """Nothing but frames lately, the last of which may be unfinished."""
    return envelope.is_plain or (bool(_lacking(envelope.held)) and replace(envelope, held=b"").is_plain)
