"""An ordinary day: each station sends a status frame in 30 s, evenly spread, and there is no storm."""

import time
from contextlib import ExitStack

import numpy as np

from benchmarks.load import Load, lines, links, strokes
from benchmarks.measures import PEERS, Table
from benchmarks.receivers import OURS, running
from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.layout import STATUS, STROKE, Rows
from lls_ingest.formats.tables import blank_table, encode_table

STATIONS, PERIOD_S = 500, 30
_FIRST_FRAMES = _MEASURED_FRAMES = STATIONS


def statuses(count: int, first_s: float) -> Rows:
    """Simulated, and each stamped with the time at which it is due."""
    serial = np.arange(count)
    table = blank_table(STATUS, count)
    table["time_utc"] = (first_s + serial * PERIOD_S / STATIONS).astype(np.int64).view("M8[s]")
    places = STROKE.view(strokes(Load("udp", STATIONS, 1, senders=STATIONS)))[serial % STATIONS]
    table["longitude"], table["latitude"], table["work_status"] = places["longitude"], places["latitude"], 10
    return encode_table(STATUS, table, "little", rule_named("sum8:0"))


def quiet() -> Table:
    """Both at once, half a step apart, so that they meet the same machine. Each has heard every station before."""
    yield "500 stations on UDP, a status frame each in 30 s", "% of a core", "Against rsyslog"
    names = [OURS, *(name for name in PEERS if name == "rsyslog")]
    load = Load("udp", 1, 4 * STATIONS, senders=STATIONS)
    count, step_s = _FIRST_FRAMES + _MEASURED_FRAMES, PERIOD_S / STATIONS
    with ExitStack() as stack:
        receivers = [stack.enter_context(running(name, "udp")) for name in names]
        sockets = [stack.enter_context(links(load, receiver.port)) for receiver in receivers]
        began = time.monotonic() - _FIRST_FRAMES * step_s
        sent = [statuses(count, time.time() - _FIRST_FRAMES * step_s), lines(load)[:count, -STATUS.size :]]
        for serial in range(count):
            if serial == _FIRST_FRAMES:
                time.sleep(2)
                began, before_s = began + 2, [receiver.cpu_s() for receiver in receivers]
            for turn, (each, rows) in enumerate(zip(sockets, sent, strict=False)):
                time.sleep(max(0.001, began + (serial + turn / 2) * step_s - time.monotonic()))
                each[serial % STATIONS].send(rows[serial].tobytes())
        time.sleep(step_s)
        used_s = [receiver.cpu_s() - before for receiver, before in zip(receivers, before_s, strict=True)]
        time.sleep(2)  # The last frame may be one that is held.
        for receiver, rows in zip(receivers, sent, strict=False):
            if sorted(map(bytes, receiver.stored(STATUS.size))) != sorted(map(bytes, rows)):
                raise SystemExit("what was stored is not what was sent")
    for name, cpu_s in zip(names, used_s, strict=True):
        ratio = f"{cpu_s / used_s[-1]:.1f}" if len(names) > 1 else "no rsyslog"
        yield name, f"{cpu_s / (_MEASURED_FRAMES * step_s):.2%}", ratio
