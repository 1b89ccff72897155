"""Advisory locks between the daemon and the commands. They end with the process that holds them."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lls_ingest.archive.durable import give_to_directory_owner, make_directory


@contextmanager
def exclusively(path: Path) -> Iterator[None]:
    """Waits for its turn at a lock file."""
    make_directory(path.parent)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        give_to_directory_owner(path)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
