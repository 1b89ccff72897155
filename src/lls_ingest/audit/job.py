"""The process that judges and keeps one day for the daemon. It reads its order from standard input."""

import os
import sys
import threading
from datetime import date

from pydantic import BaseModel

from lls_ingest.audit.day import Network, judge_day
from lls_ingest.audit.standing import keep

COMMAND = (sys.executable, "-P", "-m", "lls_ingest.audit.job")
"""-P keeps the working directory, which is the archive, out of the module path."""


class Order(BaseModel):
    network: Network
    day: date
    last_closed_day: date

    def carry_out(self) -> None:
        keep(self.network.directory, judge_day(self.network, self.day), self.last_closed_day)


def _end_with_daemon() -> None:
    """The daemon holds the other end open, and the kernel closes it however the daemon ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def main() -> None:
    order = Order.model_validate_json(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_daemon, daemon=True).start()
    order.carry_out()


if __name__ == "__main__":
    main()
