"""Watches the syncs of this process, which nothing but a power cut would otherwise show."""

import os
from pathlib import Path


def record_syncs(monkeypatch):
    """A list that gets the path of each file or directory as it is really synced."""
    synced = []

    def recording(sync):
        def record(descriptor):
            sync(descriptor)
            synced.append(Path(f"/proc/self/fd/{descriptor}").readlink())

        return record

    for name in ("fsync", "fdatasync"):
        monkeypatch.setattr(os, name, recording(getattr(os, name)))
    return synced
