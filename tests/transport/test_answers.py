"""What a sink answers goes back to its sender, over real sockets."""

import socket
from contextlib import ExitStack, closing

import pytest

from lls_ingest.settings.model import Settings
from lls_ingest.totals import Totals
from lls_ingest.transport import udp
from lls_ingest.transport.base import Wiring
from lls_ingest.transport.datagrams import PlainReader, reader_for
from lls_ingest.transport.listeners import Listeners
from tests.support.waiting import PATIENCE_S, until
from tests.support.wiring import NO_BATCHES


class Shouter(ExitStack):
    """Listens, and answers in capitals whatever ends with a question mark."""

    def __init__(self):
        super().__init__()
        self.heard, self.totals, self.repeats = b"", Totals(), 1

    def feed(self, _sender, chunk):
        self.heard += chunk
        return chunk.upper() * self.repeats if chunk.endswith(b"?") else None

    def end(self, _sender):
        pass

    def listen(self, transport, address="127.0.0.1:0"):
        listen = {"transport": transport, "address": address, "allow": ["127.0.0.1", "::1"]}
        wiring = Wiring({"auto": self}, lambda call: call(), NO_BATCHES, lambda: 0, self.totals)
        listeners = self.enter_context(closing(Listeners(Settings(listen=[listen]), wiring)))
        listeners.open()
        listeners.start()
        self.kind, self.port = listeners.all[0].socket.type, listeners.all[0].address.port

    def modem(self, to="127.0.0.1", source="127.0.0.1"):
        sock = self.enter_context(socket.socket(socket.AF_INET6 if ":" in to else socket.AF_INET, self.kind))
        sock.settimeout(PATIENCE_S)
        sock.bind((source, 0))
        sock.connect((to, self.port))
        return sock


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_each_sender_gets_its_own_answer_and_a_denied_one_is_not_heard(transport):
    with Shouter() as sink:
        sink.listen(transport)
        sink.modem(source="127.0.0.9").send(b"denied?")
        modems = {text: sink.modem() for text in (b"one?", b"frame", b"two?")}
        for text, modem in modems.items():
            modem.send(text)
        await until(lambda: len(sink.heard) >= 13 and sink.totals.datagrams_denied + sink.totals.connections_denied)
        assert (modems[b"one?"].recv(99), modems[b"two?"].recv(99)) == (b"ONE?", b"TWO?")
        assert (len(sink.heard), sink.totals.answers_unsent) == (13, 0)


@pytest.mark.parametrize("make_reader", [reader_for, PlainReader])
@pytest.mark.parametrize("address", ["0.0.0.0:0", "[::]:0"])
async def test_answer_comes_from_the_address_that_was_asked(monkeypatch, make_reader, address):
    monkeypatch.setattr(udp, "reader_for", make_reader)
    with Shouter() as sink:
        sink.listen("udp", address)
        modems = [sink.modem(f"127.0.0.{number}") for number in range(1, 41)]
        if address == "[::]:0":
            modems.append(sink.modem("::1", "::1"))
        for asking in (modems[-3:], modems):  # Few and many are read in different ways.
            sink.heard = b""
            for modem in asking:
                modem.send(b"a?")
            await until(lambda asking=asking: len(sink.heard) == 2 * len(asking))
            assert {modem.recv(99) for modem in asking} == {b"A?"}  # A connected socket takes no other address's.


@pytest.mark.parametrize("transport", ["udp", "tcp"])
async def test_answer_that_does_not_fit_is_counted_and_reading_goes_on(transport):
    with Shouter() as sink:
        sink.listen(transport)
        sink.repeats, modem = 2**20, sink.modem()
        for count in (1, 2):
            modem.send(b"a?")
            await until(lambda count=count: sink.totals.answers_unsent == count)
        modem.send(b"frame")
        await until(lambda: sink.heard == b"a?a?frame")
