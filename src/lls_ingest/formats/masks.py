"""Questions to a mask, for the way of a batch. NumPy's own forms cost several times as much on a frame or two."""

import numpy as np

from lls_ingest.formats.layout import Integers, Mask


def is_any(mask: Mask) -> bool:
    return b"\1" in mask.tobytes()


def is_all(mask: Mask) -> bool:
    return b"\0" not in mask.tobytes()


def indexes_of(mask: Mask) -> Integers:
    return mask.nonzero()[0]


def filled(length: int, value: bool) -> Mask:
    return np.frombuffer(bytearray((value,)) * length, bool)
