"""Simulated modems, which wrap what the stations send."""

from collections import Counter
from collections.abc import Hashable, Sequence

from lls_ingest.envelopes.base import Modem
from lls_ingest.envelopes.choice import modem_for
from lls_ingest.settings.fields import Transport
from lls_ingest.transport.sending import Send

_FIRST_ID = 99_900_000_001
_WRITES_PER_HEARTBEAT = 20


class Modems:
    """Each stream has one, and new streams take the transports in turn. With no transport, all share one."""

    def __init__(self, send: Send, envelope: str, packet_size: int, transports: Sequence[Transport]) -> None:
        self._send = send
        self._envelope = envelope
        self._packet_size = packet_size
        self._transports = transports
        self._modems: dict[Hashable, Modem] = {}
        self._writes: Counter[Hashable] = Counter()

    def send(self, stream: Hashable, data: bytes) -> None:
        stream = stream if self._transports else None
        if stream not in self._modems:
            number, transports = len(self._modems), self._transports or ["tcp"]
            self._modems[stream] = modem_for(
                self._envelope, str(_FIRST_ID + number), transports[number % len(transports)]
            )
        modem, writes, size = self._modems[stream], self._writes[stream], self._packet_size
        self._writes[stream] += 1
        packets = [modem.packet(data[at : at + size]) for at in range(0, len(data), size)]
        if writes % _WRITES_PER_HEARTBEAT == 0:
            packets.insert(0, modem.heartbeat() if writes else modem.greeting())
        for packet in filter(None, packets):
            self._send(stream, packet)
