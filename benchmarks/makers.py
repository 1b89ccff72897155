"""A network of several makers and modems, against the same load sent plain."""

import time
from itertools import cycle

import numpy as np

from benchmarks.load import Load, links, strokes
from benchmarks.measures import Table, cost
from benchmarks.receivers import OURS, running
from lls_ingest.envelopes.choice import modem_for
from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import STROKE
from lls_ingest.formats.tables import decode_table, encode_table

_ENVELOPES = ("none", "ddp", "prot", "telnet", "prefix")
_MAKERS = (("sum8:0", "standard"), ("xor8:2", "standard"), ("crc8-smbus:0", "standard"), ("sum8:0", "bcd"))


def makers() -> Table:
    yield "Senders, on TCP at 10 frames a write and 20,000 a second", "CPU µs per frame", "Lost"
    load = Load("tcp", 20_000, 8, per_write=10)
    yield "One maker, transparent", f"{(plain := cost(OURS, load)).cpu_us:.2f}", plain.lost
    with running(OURS, "tcp") as receiver, links(load, receiver.port) as sockets:
        rows = strokes(load)
        writes = rows.reshape(-1, load.senders, load.per_write, STROKE.size)
        for first, (rule, dialect) in enumerate(_MAKERS):
            theirs = writes[:, first :: len(_MAKERS)]
            table = decode_table(Frames.from_rows(STROKE, np.ascontiguousarray(theirs).reshape(-1, STROKE.size)))
            theirs[:] = encode_table(STROKE, table, "little", rule_named(rule), dialect).reshape(theirs.shape)
        names = zip(range(load.senders), cycle(_ENVELOPES))
        modems = [modem_for(name, str(13_800_000_000 + number), "tcp") for number, name in names]
        before_s, began = receiver.cpu_s(), time.monotonic()
        for sock, modem in zip(sockets, modems, strict=True):
            sock.sendall(modem.greeting())
        for number, turn in enumerate(writes):
            time.sleep(max(0, began + number * load.seconds / len(writes) - time.monotonic()))
            for sock, modem, frames in zip(sockets, modems, turn, strict=True):
                sock.sendall(modem.packet(frames.tobytes()))
        receiver.settle(len(rows), quiet_s=2)
        cpu_s, lost = receiver.cpu_s() - before_s, receiver.lost_of(rows)
    yield "Four dialects, inside five envelopes", f"{cpu_s / (len(rows) - lost) * 1e6:.2f}", lost
