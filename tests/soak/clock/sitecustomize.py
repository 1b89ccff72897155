"""On a process's PYTHONPATH, this shifts its wall clock by the seconds in the file that SOAK_CLOCK_FILE names.

The machine's clock stays as it is, and so do the times that the kernel gives to files.
"""

import mmap
import os
import time
from pathlib import Path

with Path(os.environ["SOAK_CLOCK_FILE"]).open("rb") as _file:
    _offset_s = memoryview(mmap.mmap(_file.fileno(), 8, access=mmap.ACCESS_READ)).cast("q")
_true_ns = time.time_ns

time.time_ns = lambda: _true_ns() + _offset_s[0] * 10**9
time.time = lambda: time.time_ns() / 10**9
