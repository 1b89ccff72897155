"""What a soak tells of itself: a line now and then, every step in a file, and where it was when it failed."""

import time
from collections import Counter
from contextlib import contextmanager

from tests.soak.network import events_of

_PROGRESS_S = 30


def say(line):
    print(line, flush=True)  # noqa: T201 - shown by `make soak`, and when the test fails


class Journal:
    def __init__(self, net, path):
        self.seconds = Counter()
        """For each kind of step."""
        self._net, self._path = net, path
        self._began = self._said_at = time.monotonic()

    @property
    def elapsed_s(self):
        return time.monotonic() - self._began

    def note(self, text, is_progress=False):
        """The count of frames is the next serial number, so the file shows in which step a frame was sent."""
        line = f"{self.elapsed_s:.1f} s, {self._net.ledger.count} frames: {text}"
        with self._path.open("a") as file:
            file.write(line + "\n")
        if is_progress and time.monotonic() - self._said_at > _PROGRESS_S:
            self._said_at = time.monotonic()
            say(line)

    @contextmanager
    def step(self, kind, where):
        self.note(f"{where}: {kind}")
        began = time.monotonic()
        try:
            yield
        except Exception:
            for name, daemon in self._net.ends.items():
                say(f"The {name}'s log ends:\n{''.join(events_of(daemon)[-20:])}{daemon.has_health()}")
            say(f"Failed at {where}: {kind}, after {self._net.ledger.count} frames. Every step is in {self._path}")
            raise
        self.seconds[kind] += time.monotonic() - began
