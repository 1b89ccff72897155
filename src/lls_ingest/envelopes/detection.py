"""Watches a sender until its bytes show an envelope, at the start or at any time later, and then hands them to it.

- Until then bytes pass unchanged and in order. Only bytes outside whole frames count as evidence.
- Those wait for the next whole frame. Whole frames wait only behind one that a suspected prefix would mend.
- At `MAX_HELD` bytes, all that waits is let out. The evidence outlasts that, and `end`.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import takewhile
from typing import ClassVar

from lls_ingest.envelopes import ddp, prefix_learning, prot, telnet
from lls_ingest.envelopes.base import Envelope, Unwrapped, readable
from lls_ingest.envelopes.framing import FRAME, HEAD, LONGEST, SIZES
from lls_ingest.envelopes.prefix import MAX_PREFIX, KnownPrefix
from lls_ingest.formats.layout import HEAD_SIZE, TERMINATOR

MAX_HELD = 8192
CLEAN_BYTES = 4096
"""More than any packet. After so many bytes of nothing but frames, the evidence is forgotten."""
MAX_EFFORT = 2**18
"""Bytes read in trying out prefixes. Each byte that comes earns one back, so noise costs a bounded time."""
_SIGNATURE_SIZE = 32
_Signs = tuple[tuple[re.Pattern[bytes], type[Envelope]], ...]


@dataclass
class Detector(Envelope):
    openings: ClassVar[_Signs] = ()
    """What counts only as a stream's first bytes."""
    signatures: ClassVar[_Signs] = ()

    chosen: Envelope | None = None
    """The envelope in use. None while the sender looks transparent."""
    evidence: bytes = b""
    """What was let out, from the first byte that was no frame."""
    has_begun: bool = False
    clean_bytes: int = 0
    """In the latest run of whole frames."""
    is_suspicious: bool = False
    """Whether `held` has a frame that a prefix, not yet proven, would mend."""
    effort: int = 0
    judged: int = 0
    """In `held`: where the last whole frame ends, or the last broken one begins."""
    searched: int = 0
    """In `held`: up to where heads and signatures were looked for."""

    @property
    def is_plain(self) -> bool:
        return self.has_begun and not (self.chosen or self.held or self.evidence)

    def feed(self, chunk: bytes) -> Unwrapped:
        data, at = bytearray(), 0
        while not self.chosen and at < len(chunk):
            room = MAX_HELD - len(self.held)
            self.held, at = self.held + chunk[at : at + room], at + room
            data += self._watch(final=False)
            if not self.chosen and len(self.held) >= MAX_HELD:
                data += self._make_room()
        if not self.chosen:
            return Unwrapped(bytes(data))
        # The chosen one's `held` is shown as ours, and is ours until it has been fed for the first time.
        self.chosen.held, raw = b"", self.held + chunk[at:]
        unwrapped = self._pass_on(self.chosen, raw)
        return Unwrapped(bytes(data) + unwrapped.data, unwrapped.answer)

    def end(self) -> bytes:
        data = b""
        if not self.chosen:
            data = self._watch(final=True)
        if not self.chosen:
            self._learn(len(self.held), len(self.held))
        if not self.chosen:
            return data + self._let_out(len(self.held))
        data += self.feed(b"").data + self.chosen.end()
        self.held = self.chosen.held
        return data

    def skip(self) -> bytes:
        data = self.end()
        return data + self.chosen.skip() if self.chosen else data

    def _pass_on(self, chosen: Envelope, raw: bytes) -> Unwrapped:
        unwrapped = chosen.feed(raw)
        self.held, self.modem_id = chosen.held, chosen.modem_id
        return unwrapped

    def _watch(self, final: bool) -> bytes:
        """Goes from head to head, as far as their frames have come."""
        data = bytearray()
        while not self.chosen:
            head = HEAD.search(self.held, self.searched)
            start = head.start() if head else len(self.held)
            if (signed := self._find_signature(start)) is not None:
                return bytes(data) + signed
            if not head:
                self.searched = max(self.searched, start - _SIGNATURE_SIZE)
                break
            if start + SIZES[head[0]] > len(self.held) and not final:
                break
            data += self._pass_head(start, min(start + SIZES[head[0]], len(self.held)))
        return bytes(data)

    def _find_signature(self, stop: int) -> bytes | None:
        """Chooses the envelope whose signature begins before `stop`, and returns the bytes ahead of that."""
        if stop == self.searched:
            return None
        found = [(0, kind) for sign, kind in self.openings if not self.has_begun and sign.match(self.held)]
        for sign, kind in self.signatures:
            if (match := sign.search(self.held, self.searched, stop + _SIGNATURE_SIZE)) and match.start() < stop:
                found.append((match.start(), kind))
        if not found:
            return None
        start, kind = min(found, key=lambda each: each[0])
        data = self._let_out(start)
        self._choose(kind())
        return data

    def _pass_head(self, start: int, stop: int) -> bytes:
        is_whole = bool(FRAME.fullmatch(self.held, start, stop))
        if start > self.judged:
            self.clean_bytes = 0
            self._learn(start, stop)
        if self.chosen:
            return b""
        if not is_whole:
            self.judged, self.searched = start, start + HEAD_SIZE
            return b""
        self.judged = self.searched = stop
        self.clean_bytes += stop - start
        if self.clean_bytes >= CLEAN_BYTES or (start == 0 and not self.evidence):
            data = self._let_out(stop)
            self.evidence = b""
            return data
        return b"" if self.is_suspicious or self._may_be_false(start, stop) else self._let_out(stop)

    def _may_be_false(self, start: int, stop: int) -> bool:
        """One in 256 frames with a prefix inside has a `0D` where it should end. The bytes behind it will tell."""
        lead = prefix_learning.lead(self.evidence or self.held)
        is_distinctive = len(set(lead)) >= prefix_learning.DISTINCTIVE_SIZE
        return (
            is_distinctive
            and lead[-1] != TERMINATOR
            and lead[: prefix_learning.DISTINCTIVE_SIZE] in self.held[start:stop]
        )

    def _learn(self, unframed_stop: int, stop: int) -> None:
        """Looks for a prefix in `held` up to `stop`, having found no frame from `judged` to `unframed_stop`."""
        recent, offset = self.evidence + self.held[:stop], len(self.evidence)
        if prefix_learning.stands_before_every_frame(recent):
            return self._choose(KnownPrefix(prefix=prefix_learning.lead(recent)))
        unframed = self.held[self.judged : unframed_stop]
        # Too short to hide a frame, unless it is the rest of a frame that only seemed whole.
        if not unframed or (len(unframed) <= min(SIZES.values()) and unframed[-1] != TERMINATOR):
            return None
        if self.effort >= MAX_EFFORT:
            return None
        start = offset + self.judged
        openings = prefix_learning.openings(recent, start)
        for prefix in openings:
            self.effort += len(recent) // 16
            if size := prefix_learning.equal_packets(recent, prefix):
                return self._choose(KnownPrefix(prefix=prefix, packet_size=size, since_prefix=offset % size or size))
        insertions = prefix_learning.insertions(recent, start, offset + unframed_stop)
        fitting = [prefix for prefix in openings if prefix_learning.could_explain(prefix, len(unframed))]
        trials = list(self._trials(recent, start, dict.fromkeys(fitting + insertions)))
        self.is_suspicious |= any(trial.last_needed >= offset for trial in trials)
        if proven := prefix_learning.proven(recent, trials):
            self._choose(KnownPrefix(prefix=proven))
        return None

    def _trials(self, recent: bytes, start: int, prefixes: Iterable[bytes]) -> Iterator[prefix_learning.Trial]:
        """Of those that could mend a frame about `start`, over all that has come. They get half of the effort."""
        nearby, lead = recent[max(0, start - LONGEST - MAX_PREFIX) :], prefix_learning.lead(recent)
        for prefix in takewhile(lambda _: self.effort < MAX_EFFORT // 2, prefixes):
            trial = prefix_learning.try_out(nearby, prefix)
            self.effort += trial.effort
            if trial.mended:
                trial = prefix_learning.try_out(recent, prefix)
                self.effort += trial.effort
                yield trial
                if prefix == lead and len(lead) >= prefix_learning.DISTINCTIVE_SIZE:
                    return

    def _make_room(self) -> bytes:
        """Keeps only what may be the start of a frame or a signature."""
        self._learn(len(self.held), len(self.held))
        return b"" if self.chosen else self._let_out(max(self.searched, MAX_HELD // 2))

    def _let_out(self, stop: int) -> bytes:
        data, self.held = self.held[:stop], self.held[stop:]
        self.judged, self.searched = max(0, self.judged - stop), max(0, self.searched - stop)
        self.evidence = self.evidence + data if len(self.evidence) + stop <= MAX_HELD else b""
        self.effort = max(0, self.effort - stop)
        self.has_begun |= bool(data)
        self.is_suspicious = False
        return data

    def _choose(self, envelope: Envelope) -> None:
        self.chosen, self.evidence, self.judged, self.searched = envelope, b"", 0, 0


@dataclass
class Auto(Detector):
    name: ClassVar[str] = "auto"
    openings: ClassVar[_Signs] = ((prot.OPENING, prot.Prot), (telnet.OPENING, telnet.Telnet))
    signatures: ClassVar[_Signs] = ((ddp.SIGNATURE, ddp.Ddp), (telnet.SIGNATURE, telnet.Telnet))


@dataclass
class Prefix(Detector):
    """For a sender that is said to have a prefix. So what it opens with is that, even if it never comes again."""

    name: ClassVar[str] = "prefix"

    def _let_out(self, stop: int) -> bytes:
        lead = b"" if self.has_begun else prefix_learning.lead(self.held[:stop])
        data = super()._let_out(stop)
        if not lead or lead[-1] == TERMINATOR:
            return data
        self.modem_id = readable(lead)
        return data.removeprefix(lead)
