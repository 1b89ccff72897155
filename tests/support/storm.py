"""A steady storm of numbered frames, split anywhere, over many links at once."""

import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from tests.support import wire

_MOST_ROUNDS = 12_000


@contextmanager
def storm(links, pause_s=0.005):
    """Yields the list of frames sent so far. Each link ends every write in the middle of a frame."""
    sent, done = [], Event()

    def blow():
        rng, now, unsent = random.Random(484), wire.now(), dict.fromkeys(links, b"")
        for _ in range(_MOST_ROUNDS):
            if done.is_set():
                break
            for link in links:
                sent.append(wire.stroke(len(sent), now))
                data, kept = unsent[link] + sent[-1], rng.randrange(1, 88)
                link.sendall(data[:-kept])
                unsent[link] = data[-kept:]
            time.sleep(pause_s)
        for link in links:
            link.sendall(unsent[link])

    with ThreadPoolExecutor(1) as pool:
        blowing = pool.submit(blow)
        try:
            yield sent
        finally:
            done.set()
        blowing.result()
