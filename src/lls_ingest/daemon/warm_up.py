"""Work that would be done once, when first needed: in a storm, while datagrams fill the kernel's buffer."""

import ctypes
import gc
from importlib import import_module

from lls_ingest.formats.checksum import fit_masks
from lls_ingest.formats.frames import Frames
from lls_ingest.formats.layout import LAYOUTS

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 16 * 2**20
_OBJECTS_PER_COLLECTION = 30_000
"""A batch makes a few for each sender, and frees them all. At the usual 700, it is searched for cycles many times."""


def warm_up() -> None:
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        # Else glibc gives each batch's arrays back to the kernel, and the next batch waits for new pages.
        mallopt(_M_MMAP_THRESHOLD, _KEPT_BYTES)
        mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)
        mallopt(_M_ARENA_MAX, 1)  # Or each thread would keep that much, as it took its turn at large work.
    import_module("numpy.ma")  # By the first `np.unique`.
    for layout in LAYOUTS.values():
        frames = Frames.from_rows(layout, layout.rows(bytes(layout.size)))
        _ = frames.digit_values, fit_masks(frames.rows)  # Each builds its tables.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    gc.freeze()  # A full collection would go through every module's objects, for tens of milliseconds.
