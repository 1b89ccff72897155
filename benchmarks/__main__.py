"""Runs the named measurements, or all of them, and prints Markdown. Loopback only, and each bounded in time."""

import os
import platform
import sys
from pathlib import Path

from benchmarks.files import reading, report
from benchmarks.makers import makers
from benchmarks.measures import PEERS, ceiling, connections, floods, jetstream, latency, memory, sizing, tcp, udp
from benchmarks.quality import false_findings, quality, smallest_faults
from benchmarks.quiet import quiet
from benchmarks.receivers import RECEIVE_BUFFER, SENDER_CORE
from benchmarks.restart import restart
from benchmarks.start import start
from benchmarks.years import years
from lls_ingest.transport.sockets import raise_descriptor_limit

_RECEIVING = (quiet, udp, tcp, makers, ceiling, latency, memory, connections, sizing, floods, jetstream, restart)
_READING = (start, years, reading, report, quality, smallest_faults, false_findings)
MEASURES = {each.__name__: each for each in (*_RECEIVING, *_READING)}

if unknown := set(sys.argv[1:]) - MEASURES.keys():
    sys.exit(f"There is no {min(unknown)}: choose from {', '.join(MEASURES)}")
processor = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0].strip("\t: ")
print(f"{processor}, {os.cpu_count()} cores, Linux {platform.release()}, Python {platform.python_version()}.")
print(f"Receive buffer {RECEIVE_BUFFER:,} bytes. Peers found, of rsyslog, socat and stock asyncio: {', '.join(PEERS)}.")
raise_descriptor_limit()
os.sched_setaffinity(0, {SENDER_CORE})
for name in sys.argv[1:] or MEASURES:
    print(f"\n{name}\n")
    for number, row in enumerate(MEASURES[name]()):
        print("|", " | ".join(map(str, row)), "|", flush=True)
        if not number:
            print("| --- " * len(row) + "|")
