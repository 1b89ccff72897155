"""What is sent, and sending it at a steady rate over loopback."""

import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import numpy as np

from lls_ingest.formats.checksum import rule_named
from lls_ingest.formats.layout import STROKE, Rows
from lls_ingest.formats.tables import blank_table, encode_table

SIZE = STROKE.size
_UDP_SEGMENT = 103
_PACE_S = 0.0005


@dataclass(frozen=True)
class Load:
    transport: str
    rate: int
    seconds: float
    senders: int = 200
    per_write: int = 1

    @property
    def frames(self) -> int:
        """Whole rounds, in each of which every sender writes once."""
        per_round = self.senders * self.per_write
        return max(1, round(self.rate * self.seconds / per_round)) * per_round


def strokes(load: Load, first: int = 0) -> Rows:
    """Simulated strokes in the order of sending, all different. Each sender is a station, and counts its strokes."""
    serial = np.arange(first, first + load.frames)
    station = serial // load.per_write % load.senders
    table = blank_table(STROKE, load.frames)
    ticks = time.time_ns() // 100 + (serial - first) * 10**7 // load.rate
    table["time_utc"], table["subsecond_100ns"] = (ticks * 100).view("M8[ns]"), ticks % 10**7
    table["number"] = (serial // (load.per_write * load.senders) * load.per_write + serial % load.per_write) % 256
    table["longitude"], table["latitude"] = 80 + station % 100 * 0.5, 20 + station // 100 * 0.5
    table["stroke_type"], table["peak_time_100ns"] = 1 + serial % 4, serial
    for name in ("north_south_peak_v", "east_west_peak_v", "electric_peak_v", "steepest_magnetic_v"):
        table[name] = np.random.default_rng(first).normal(size=load.frames)
    return encode_table(STROKE, table, "little", rule_named("sum8:0"))


def lines(load: Load) -> Rows:
    """Numbered lines of text of a stroke's length, for rsyslog, which cannot copy binary."""
    rows = np.full((load.frames, SIZE), ord("x"), np.uint8)
    for place in range(9):
        rows[:, 10 - place] = ord("0") + np.arange(load.frames) // 10**place % 10
    rows[:, -1] = ord("\n")
    return rows


@contextmanager
def links(load: Load, port: int) -> Iterator[list[socket.socket]]:
    with ExitStack() as stack:
        kind = socket.SOCK_DGRAM if load.transport == "udp" else socket.SOCK_STREAM
        sockets = [stack.enter_context(socket.socket(type=kind)) for _ in range(load.senders)]
        for sock in sockets:
            # A write of several frames is then split by the kernel into datagrams of one.
            level, option, value = (
                (socket.IPPROTO_UDP, _UDP_SEGMENT, SIZE * (load.per_write > 1))
                if load.transport == "udp"
                else (socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            )
            sock.setsockopt(level, option, value)
            sock.connect(("127.0.0.1", port))
        yield sockets


def send(load: Load, sockets: list[socket.socket], rows: Rows, sent_at: list[tuple[int, float]] | None = None) -> float:
    """Returns the rate reached. `sent_at` gets each burst's first frame number and time."""
    data, size = memoryview(rows.reshape(-1)), load.per_write * SIZE
    writers, writes = [sock.sendall for sock in sockets], len(data) // size
    burst = max(1, round(load.rate * _PACE_S / load.per_write))
    began = time.monotonic()
    for first in range(0, writes, burst):
        if (early_s := began + first * load.per_write / load.rate - time.monotonic()) > 0:
            time.sleep(early_s)
        elif early_s < -3 * load.seconds - 10:
            raise TimeoutError("the receiver holds the sender back")
        if sent_at is not None:
            sent_at.append((first * load.per_write, time.monotonic()))
        for write in range(first, min(first + burst, writes)):
            writers[write % load.senders](data[write * size : (write + 1) * size])
    return len(rows) / (time.monotonic() - began)
