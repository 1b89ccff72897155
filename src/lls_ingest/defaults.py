"""What the settings share with the code that they configure. It lies here so that reading settings needs no NumPy."""

from typing import Literal

DEFAULT_CHECKSUM = "sum8:0"
DEFAULT_STATIONS = 10_000
DEFAULT_UDP_SENDERS = 65_536
DayBy = Literal["observation", "arrival"]
