import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from lls_ingest.cli.checksums import Checksum
from lls_ingest.cli.display import counted, print_facts
from lls_ingest.cli.options import Tcp, Udp, parsed_by, targets_from
from lls_ingest.cli.times import parse_time
from lls_ingest.defaults import DEFAULT_CHECKSUM
from lls_ingest.envelopes.ddp import MAX_DATA
from lls_ingest.errors import UsageError
from lls_ingest.formats.layout import ByteOrder
from lls_ingest.formats.times import TIME_DIALECTS, dialect_named
from lls_ingest.simulator.faults import SensorFault
from lls_ingest.simulator.link import Link
from lls_ingest.simulator.modems import Modems
from lls_ingest.simulator.network import Network, Scenario
from lls_ingest.simulator.playback import play, to_file
from lls_ingest.transport.sending import to_sockets

_PACKET_SIZE = 64
"""Less than a frame, so that the envelope stands inside frames."""


def simulate(
    udp: Udp = None,
    tcp: Tcp = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write all frames to a new file.")
    ] = None,
    stations: Annotated[int, typer.Option(min=1, max=20_000, help="How many sensors.")] = 12,
    duration: Annotated[int, typer.Option(min=1, help="Simulated seconds.")] = 60,
    seed: Annotated[int, typer.Option(min=0, help="With the same --start, a seed gives the same bytes.")] = 0,
    start: Annotated[
        datetime | None,
        typer.Option(
            parser=parsed_by(parse_time),
            metavar="TIME",
            help="Beijing time of the first second. By default, such that the run ends at the present.",
        ),
    ] = None,
    speed: Annotated[float, typer.Option(min=0, help="Simulated seconds per second, to sockets; 0 is flat out.")] = 1,
    flash_rate: Annotated[float, typer.Option(min=0, max=10_000, help="Flashes per second.")] = 2,
    status_period: Annotated[int, typer.Option(min=1, help="Seconds between status frames.")] = 30,
    faults: Annotated[
        float, typer.Option(min=0, max=1, help="The share of frames that meet a link fault, such as 0.01.")
    ] = 0,
    failing: Annotated[int, typer.Option(min=0, help="How many stations overheat and fail their self-test.")] = 0,
    silent: Annotated[int, typer.Option(min=0, help="How many stations fall silent after one status frame.")] = 0,
    sensor_fault: Annotated[
        list[SensorFault] | None,
        typer.Option(
            parser=parsed_by(SensorFault.parse),
            metavar="STATION:KIND[=SIZE]",
            help="For `quality` to find, in a station counted from 0: timing (µs late), deaf (the share heard), "
            "noisy (stray pulses a second) or antenna (degrees clockwise). May be repeated.",
        ),
    ] = None,
    byte_order: Annotated[ByteOrder, typer.Option(help="Of the numbers in a frame.")] = "little",
    checksum: Checksum = DEFAULT_CHECKSUM,
    time_dialect: Annotated[
        str,
        typer.Option(
            parser=parsed_by(lambda name: TIME_DIALECTS[dialect_named(name)]),
            metavar="NAME",
            help=f"How times are written: {', '.join(TIME_DIALECTS)}.",
        ),
    ] = "standard",
    envelope: Annotated[
        Literal["none", "ddp", "prot", "telnet", "prefix"], typer.Option(help="What the modems wrap around the frames.")
    ] = "none",
    packet_size: Annotated[
        int | None,
        typer.Option(
            min=1, max=MAX_DATA, help=f"The most data in a packet. In an envelope, {_PACKET_SIZE} by default."
        ),
    ] = None,
) -> None:
    """Play a simulated sensor network in a thunderstorm. Never point it at a production receiver."""
    targets = targets_from(udp, tcp)
    if bool(targets) == bool(output):
        raise UsageError("give either sockets (--udp 127.0.0.1:18484, --tcp 127.0.0.1:18484) or --output FILE")
    if udp and envelope in ("prot", "telnet"):
        raise UsageError(f"{envelope} runs over TCP only: use --tcp")
    sensor_faults = tuple(sensor_fault or ())
    if any(fault.station >= stations for fault in sensor_faults):
        raise UsageError(f"--sensor-fault counts the stations from 0 to {stations - 1}")
    packet_size = packet_size or (MAX_DATA if envelope == "none" else _PACKET_SIZE)
    speed = 0 if output else speed
    start_s = int(start.timestamp() if start else time.time() - duration + (duration / speed if speed else 0))
    scenario = Scenario(
        start_s,
        duration,
        stations,
        seed,
        flash_rate,
        status_period,
        byte_order,
        checksum,
        failing,
        min(silent, stations),
        time_dialect,
        sensor_faults,
    )
    network, link = Network(scenario), Link(faults, seed)
    with to_file(output) if output else to_sockets(targets) as send, suppress(KeyboardInterrupt):
        modems = Modems(send, envelope, packet_size, [transport for transport, _ in targets])
        play(network.emissions(), link, modems.send, start_s, speed)
    print_facts(
        [
            ("Simulated", f"{link.frames:,} frames from {stations:,} stations"),
            ("Link faults", counted(link.faults)),
            ("Intact", f"{link.intact_frames:,} frames"),
            *(
                ("Sensor fault", "{} at {:.2f}E{:.2f}N".format(fault, *network.positions[fault.station]))
                for fault in sensor_faults
            ),
        ]
    )
