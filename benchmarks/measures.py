"""The measurements of receiving. Each checks what was stored before it gives a figure, as rows of a Markdown table."""

import statistics
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.load import SIZE, Load, lines, links, send, strokes
from benchmarks.receivers import OURS, Running, is_installed, running
from lls_ingest.formats.beijing import date_of, day_number
from lls_ingest.formats.layout import STROKE
from tests.support.nats_server import Cluster
from tests.support.waiting import wait_until

Table = Iterator[tuple[object, ...]]
PEERS = [name for name in ("rsyslog", "socat", "stock asyncio") if is_installed(name)]
REPEATS = 3
RATES = (*range(100_000, 500_000, 50_000), 500_000, 600_000, 800_000, 1_000_000)


class Cost(NamedTuple):
    cpu_us: float
    lost: int
    rate: float


def cost(name: str, load: Load) -> Cost:
    with running(name, load.transport) as receiver, links(load, receiver.port) as sockets:
        rows = lines(load) if name == "rsyslog" else strokes(load)
        before_s = receiver.cpu_s()
        rate = send(load, sockets, rows)
        receiver.settle(len(rows))
        cpu_s, lost = receiver.cpu_s() - before_s, receiver.lost_of(rows)
    return Cost(cpu_s / (len(rows) - lost) * 1e6, lost, rate)


def _compare(load: Load, names: list[str]) -> Table:
    """In turn, so that a change in the machine's mood meets them all."""
    rounds = [[cost(name, load) for name in names] for _ in range(REPEATS)]
    costs = dict(zip(names, zip(*rounds, strict=True), strict=True))
    medians = {name: statistics.median(each.cpu_us for each in runs) for name, runs in costs.items()}
    for name, runs in costs.items():
        spread = f"{medians[name]:.2f} ({min(runs).cpu_us:.2f} to {max(runs).cpu_us:.2f})"
        ratio = f"{medians[name] / medians['rsyslog']:.2f}" if "rsyslog" in names else "no rsyslog"
        what = f"{load.transport.upper()}, {load.per_write} a write, {min(each.rate for each in runs):,.0f}/s"
        yield what, name, spread, ratio, f"{sum(each.lost for each in runs):,} of {REPEATS * load.frames:,}"


_COST_HEADINGS = ("Load", "Receiver", "CPU µs per frame", "Against rsyslog", "Lost")


def udp() -> Table:
    yield _COST_HEADINGS
    yield from _compare(Load("udp", 100_000, 8), [OURS, *PEERS])


def tcp() -> Table:
    yield _COST_HEADINGS
    for load in (Load("tcp", 100_000, 8, per_write=50), Load("tcp", 500_000, 4, per_write=50), Load("tcp", 50_000, 6)):
        yield from _compare(load, [OURS, *(name for name in PEERS if name == "rsyslog")])


def ceiling() -> Table:
    yield "Receiver", "Highest UDP rate without loss, over 3 s", "Then"
    for name in (OURS, *PEERS):
        best, then = 0, "the highest rate tried"
        for rate in RATES:
            result = cost(name, Load("udp", rate, 3, per_write=8))
            if result.lost or result.rate < 0.97 * rate:
                then = (
                    f"{result.lost:,} lost at {rate:,}"
                    if result.lost
                    else f"the sender reached only {result.rate:,.0f}"
                )
                break
            best = rate
        yield name, f"{best:,}" if best else f"under {RATES[0]:,}", then


def latency() -> Table:
    yield "Load", "Median ms", "99% ms", "Longest ms"
    for load in (Load("udp", 100_000, 8), Load("tcp", 100_000, 8, per_write=50)):
        with running(OURS, load.transport) as receiver, links(load, receiver.port) as sockets:
            rows, sent_at = strokes(load), []
            with _watching(receiver) as seen_at:
                send(load, sockets, rows, sent_at)
                receiver.settle(len(rows))
            if receiver.lost_of(rows):
                raise SystemExit("frames were lost, so there is no latency to report")
            serials = STROKE.view(receiver.stored())["peak_time_100ns"]
        (firsts, sent_s), (counts, seen_s) = np.array(sent_at).T, np.array(seen_at).T
        readable_s = seen_s[np.searchsorted(counts, np.arange(len(serials)), side="right")]
        delays_ms = (readable_s - sent_s[np.searchsorted(firsts, serials, side="right") - 1]) * 1000
        yield (
            f"{load.transport.upper()}, {load.rate:,}/s",
            *(f"{each:.0f}" for each in np.percentile(delays_ms, [50, 99, 100])),
        )


@contextmanager
def _watching(receiver: Running) -> Iterator[list[tuple[int, float]]]:
    """Notes every millisecond how many frames can be read."""
    seen_at, done = [], threading.Event()
    path = receiver.folder / f"UPAR-LLS-FlashData_C_BABJ_{date_of(day_number(time.time())):%Y%m%d}.bin"

    def watch() -> None:
        while not done.wait(0.001):
            with suppress(FileNotFoundError):
                seen_at.append((path.stat().st_size // SIZE, time.monotonic()))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield seen_at
    finally:
        done.set()
        thread.join()


def memory() -> Table:
    yield "500 stations, frames so far", "Resident MiB"
    load = Load("tcp", 500_000, 2, senders=500, per_write=50)
    with running(OURS, "tcp") as receiver, links(load, receiver.port) as sockets:
        residents, sent = [receiver.resident_mib()], []
        for million in range(10):
            sent.append(strokes(load, million * load.frames))
            send(load, sockets, sent[-1])
            receiver.settle((million + 1) * load.frames)
            residents.append(receiver.resident_mib())
        if receiver.lost_of(np.concatenate(sent)):
            raise SystemExit("frames were lost on TCP")
    yield from ((f"{million * load.frames:,}", f"{residents[million]:.0f}") for million in (0, 1, 2, 5, 10))


def connections() -> Table:
    yield "TCP load", "CPU µs per frame, 500 connections", "5,000 connections", "Ratio"
    for load in (Load("tcp", 100_000, 8, per_write=50), Load("tcp", 50_000, 6)):
        few, many = (cost(OURS, replace(load, senders=senders)) for senders in (500, 5000))
        if few.lost or many.lost:
            raise SystemExit("frames were lost on TCP")
        yield (
            f"{load.per_write} a write, {load.rate:,}/s",
            f"{few.cpu_us:.2f}",
            f"{many.cpu_us:.2f}",
            f"{many.cpu_us / few.cpu_us:.2f}",
        )


def sizing() -> Table:
    yield "Stations, on TCP", "Idle, % of a core", "A frame each in 30 s", "20 strokes a second each", "Resident MiB"
    for stations in (50, 500, 5000):
        storm = Load("tcp", 20 * stations, 6, senders=stations)
        quiet = replace(storm, rate=round(stations / 30))
        with running(OURS, "tcp") as receiver, links(storm, receiver.port) as sockets:
            sent, shares = [strokes(storm), strokes(quiet, storm.frames)[: 6 * quiet.rate], strokes(quiet)[:0]], []
            for load, rows in zip((storm, quiet, quiet), sent, strict=True):
                before_s, began = receiver.cpu_s(), time.monotonic()
                send(load, sockets, rows) if len(rows) else time.sleep(10)
                shares.append(f"{(receiver.cpu_s() - before_s) / (time.monotonic() - began):.1%}")
                time.sleep(1.5)
            if receiver.lost_of(np.concatenate(sent)):
                raise SystemExit("frames were lost on TCP")
            yield f"{stations:,}", *reversed(shares), f"{receiver.resident_mib():.0f}"


def floods() -> Table:
    yield "Flood on TCP", "CPU ms per MiB, of 16 MiB", "Of 64 MiB", "Resident MiB"
    patterns = {
        "random bytes": np.random.default_rng(1).bytes(2**20),
        "EB 90 01": b"\xeb\x90\x01" * (2**20 // 3),
        "EB 90 01 0D": b"\xeb\x90\x01\r" * 2**18,
        "wrong checksums": (
            strokes(Load("tcp", 11_915, 1, senders=5)) ^ (np.arange(SIZE) == 86).astype(np.uint8)
        ).tobytes(),
    }
    load = Load("tcp", 1, 1, senders=1)
    for name, pattern in patterns.items():
        with running(OURS, "tcp") as receiver, links(load, receiver.port) as (flooder,):
            costs, good = [], [strokes(load, size) for size in (16, 64)]
            for count, size in enumerate((16, 64), 1):
                before_s = receiver.cpu_s()
                flooder.sendall(pattern * size + good[count - 1].tobytes())
                wait_until(lambda: receiver.stored_frames() >= count, 120)  # noqa: B023
                costs.append(f"{(receiver.cpu_s() - before_s) / size * 1000:.0f}")
            if receiver.lost_of(np.concatenate(good)):
                raise SystemExit("a frame behind a flood was lost")
            yield name, *costs, f"{receiver.resident_mib():.0f}"


def jetstream() -> Table:
    yield (
        "Servers and replicas",
        "Frames a second, sensor to archiver's file",
        "Publisher's CPU µs per frame",
        "Archiver's",
    )
    load = Load("tcp", 2_000_000, 1, per_write=50)
    for size in (1, 3):
        with tempfile.TemporaryDirectory(prefix="lls-bench-") as folder, Cluster(Path(folder), size) as cluster:
            nats = f"[nats]\nservers = {cluster.urls}\nreplicas = {size}\n"
            with (
                running(OURS, "tcp", nats) as publisher,
                running(OURS, "tcp", f"{nats}publish = false\nconsume = true") as archiver,
                links(load, publisher.port) as sockets,
            ):
                wait_until(lambda: cluster.ask(lambda jetstream: jetstream.consumer_info("LLS", "archiver")))
                time.sleep(5)
                rows, before_s, began = strokes(load), (publisher.cpu_s(), archiver.cpu_s()), time.monotonic()
                send(load, sockets, rows)
                wait_until(lambda: archiver.stored_frames() >= load.frames, 120)
                elapsed_s, after_s = time.monotonic() - began, (publisher.cpu_s(), archiver.cpu_s())
                if archiver.lost_of(rows):
                    raise SystemExit("frames were lost in JetStream")
        costs = (f"{(after - before) / load.frames * 1e6:.2f}" for before, after in zip(before_s, after_s, strict=True))
        yield size, f"{load.frames / elapsed_s:,.0f}", *costs
